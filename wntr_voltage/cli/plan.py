"""The daily job: `plan`."""

import datetime
import signal
import threading
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from wntr.network import WaterNetworkModel

from ..daily.measured import Measurements, measurements
from ..daily.moment import Beginning, moment, read_time
from ..errors import InputError, SolverError, clock
from ..io.tables.readings import read_readings
from ..result import Result, load_result, parts_of
from ..solving.past import Past
from ..support import VoltageSupport
from . import case
from .console import Exit, say, tell
from .history import with_forecast
from .in_flags import in_flags
from .one_case import SOLVE_FILES, checked_output, solved, verdict_files, write
from .output import EARLIER, NO_PLAN, NONE_FOR, RESULT, Output
from .plan_case import open_for_planning, say_assumed, with_plan_defaults

# Seconds. The plan must be there before its first period.
_TIME_LIMIT = 900


def plan(arguments: Namespace) -> Exit:
    """Whatever goes wrong, the folder then holds no plan that could be taken for today's."""
    out = checked_output(arguments, SOLVE_FILES, case.named_files(arguments, but="warm-start"))
    if out is None:
        result, validation = solved(*_todays_case(arguments, None))
        write(result, validation, arguments, None)
        return Exit.OK if validation.passed else Exit.FAILED_VALIDATION

    with out.told_if_interrupted():
        try:
            with _failing_if_terminated():
                result, validation = solved(*_todays_case(arguments, out))
            if validation.passed:
                write(result, validation, arguments, out)
                out.discard_earlier()
                return Exit.OK
        except Exception as error:
            out.withdraw(_notice(arguments, in_flags(str(error))))
            tell(f"There is NO PLAN, as {out.folder / NO_PLAN} says.")
            raise
        out.withdraw(_notice(arguments, "The plan that was found failed its validation; the report shows where."))
        out.write({**verdict_files(result, validation, arguments.units), NO_PLAN: (out.folder / NO_PLAN).read_bytes()})
    say(f"\nThere is NO PLAN, as {out.folder / NO_PLAN} says. The report beside it shows what failed.")
    return Exit.FAILED_VALIDATION


def _notice(arguments: Namespace, cause: str) -> str:
    now = f"{datetime.datetime.now():%Y-%m-%d %H:%M}"
    day = arguments.at if arguments.at not in (None, "now") else arguments.date or "today"
    return f"{NONE_FOR} {day}. Put the pumps on their own controls.\nThe run of {now} says: {cause}"


@contextmanager
def _failing_if_terminated() -> Iterator[None]:
    """A scheduler ends a job that takes too long with SIGTERM, which would leave yesterday's plan in place."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def fail(*_: object) -> None:
        raise _Terminated

    handler = signal.signal(signal.SIGTERM, fail)
    try:
        yield
    except _Terminated:
        raise SolverError("The job was terminated before it had a plan. Set a time_limit below its own.") from None
    finally:
        signal.signal(signal.SIGTERM, handler)


class _Terminated(BaseException):
    """No `Exception`, so that the search cannot take it for the failure of one trial."""


def _todays_case(
    arguments: Namespace, out: Output | None
) -> tuple[VoltageSupport, dict[str, Any], Namespace, tuple[str, ...]]:
    """The arguments of `solved`. Says what it assumes."""
    wn, changes = open_for_planning(arguments), case.changes(arguments)
    assumed: list[str] = []
    cautions: tuple[str, ...] = ()
    if arguments.at is not None:
        now = _moment(wn, arguments, changes)
        changes |= {"date": now.date, "start": now.start}
        assumed += [f"The plan begins at {now.begins:%H:%M} on {now.begins:%A %Y-%m-%d}.", *now.notes]
        if arguments.measured is not None:
            readings = read_readings(arguments.measured, timezone=arguments.timezone, near=now.at)
            measured = measurements(wn, readings, now.at, arguments.measured)
            changes |= _as_measured(measured, changes)
            assumed.append(_in_words(measured, now))
            cautions = measured.notes
    elif arguments.measured is not None:
        raise InputError("--measured needs the time up to which readings count; add --at, such as --at now.")

    changes, of_the_demand = with_forecast(wn, changes, arguments)
    assumed += of_the_demand
    support, options, defaults = with_plan_defaults(wn, changes, arguments)
    has_windows = support.on_call or any(how.unavailable for how in support.pumps.values())
    if has_windows and (first := int(wn.options.time.start_clocktime)):
        assumed.append(f"The times of calls and outages count from the model's start, {clock(first)} on the clock.")
    if "time_limit" not in options:
        options["time_limit"] = _TIME_LIMIT
        defaults.append(f"The search ends after {_TIME_LIMIT // 60} minutes, with the best plan so far (--time-limit).")
    if "warm_start" not in options and out is not None and arguments.at is not None:
        options, carried = _with_earlier_plan(support, options, out)
        assumed += carried
    if "tank_levels" not in options and wn.num_tanks:
        source = "the earlier plan" if "warm_start" in options else "the model"
        assumed.append(f"The tanks start as {source} expects (--at and --measured give their real levels).")
    say_assumed([*assumed, *defaults])
    return support, options, arguments, cautions


def _moment(wn: WaterNetworkModel, arguments: Namespace, changes: dict[str, Any]) -> Beginning:
    if "start" in changes:
        raise InputError("--at and --start both say when the plan begins; leave one out.")
    given = {name: changes[name] for name in ("date", "period") if name in changes}
    settings = replace(wn.voltage_support._settings, **given)
    return moment(wn, read_time(arguments.at), settings.date, settings.period)


def _as_measured(measured: Measurements, changes: dict[str, Any]) -> dict[str, Any]:
    """What is typed in --tank-levels or --running takes the place of a reading."""
    levels = measured.levels | changes.get("tank_levels", {})
    found = {"tank_levels": levels, "running": changes.get("running", measured.speeds)}
    return {name: value for name, value in found.items() if value or name in changes}


def _in_words(measured: Measurements, now: Beginning) -> str:
    parts = [f"tank {name} at {level:.2f} m" for name, level in measured.levels.items()]
    parts += [f"pump {name} {'on' if speed else 'off'}" for name, speed in measured.speeds.items()]
    return f"The readings up to {now.at:%H:%M} are taken to hold at {now.begins:%H:%M}: {', '.join(parts)}."


def _with_earlier_plan(
    support: VoltageSupport, options: dict[str, Any], out: Output
) -> tuple[dict[str, Any], list[str]]:
    """The options with the folder's last plan as the warm start, if it is of this case, and a sentence on that."""
    path = next((path for path in (out.folder / RESULT, out.folder / EARLIER / RESULT) if path.is_file()), None)
    if path is None:
        return options, []
    try:
        earlier = load_result(path)
        _check_carries_over(earlier, support, options["start"])
    except InputError as error:
        return options, [f"No starts or rest times are carried over from {path}: {in_flags(str(error))}"]
    return options | {"warm_start": earlier}, [f"Starts and rest times are carried over from {path}."]


def _check_carries_over(earlier: Result, support: VoltageSupport, start: int) -> None:
    schedule, settings = parts_of(earlier)[0], support._settings
    if schedule.settings.date is None:
        raise InputError("it has no date.")
    past = Past(schedule, settings.date)
    if not past.is_of(list(settings.pumps), support._wn.tank_name_list, settings.period):
        raise InputError("it has other pumps, tanks or periods.")
    if not past.leads_up_to(start):
        raise InputError("it does not lead up to this plan.")
