"""What each command does."""

import itertools
import os
import textwrap
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import pandas as pd
from wntr.network import WaterNetworkModel

from ..errors import InfeasibleError, InputError, SolverError, listing
from ..examples import paper_case
from ..power.feeder import Feeder
from ..power.reading import open_reference
from ..problem.voltages import Voltage
from ..report import spreadsheet
from ..result import MAX_SAMPLES, Result, compared, parts_of, result_of
from ..saved import decode, encode
from ..schedule import Schedule
from ..settings import FOR_A_FEEDER, Settings, number, whole
from ..studies.cases import variant
from ..studies.sweep import sweep as run_sweep
from ..support import VoltageSupport
from ..verdict import Validation
from . import case
from .console import Exit, progress_display, say, tell
from .in_flags import in_flags
from .output import REPORT, Output

DEMO_SIGMA = 0.025
_RESULT, _SCHEDULE, _MARGINS, _SWEEP = "result.json", "schedule.inp", "validation.csv", "sweep.csv"
_SOLVE_FILES = (REPORT, _MARGINS, _SCHEDULE, _RESULT, *spreadsheet.FILES)
_SHOWN = ["status", "cost", "reserve_down_kw", "reserve_up_kw", "voltage_margin_pu", "pressure_margin_m"]


def demo(arguments: Namespace) -> Exit:
    out = _output(arguments, _SOLVE_FILES, [])
    say("Net1 with two booster tanks, its pump on bus 671 of the IEEE 13-node feeder.\n")
    return _solve(paper_case(DEMO_SIGMA, 24).voltage_support, {}, arguments, out)


def solve(arguments: Namespace) -> Exit:
    changes, wn = case.changes(arguments), case.open_model(arguments)
    _require_pump(wn)
    out = _output(arguments, _SOLVE_FILES, case.input_files(wn, arguments))
    chosen = variant(wn, changes)
    return _solve(chosen.attach(wn), chosen.options, arguments, out)


def validate(arguments: Namespace) -> Exit:
    path = os.path.join(arguments.result, _RESULT) if os.path.isdir(arguments.result) else arguments.result
    schedule = decode(path)
    feeder = _feeder_of(schedule, arguments.feeder)
    out = _output(arguments, (REPORT, _MARGINS), [path, str(feeder and feeder.reference.path)])
    result = result_of(replace(schedule, feeder=feeder))
    with progress_display(arguments.quiet) as progress:
        validation = result.validate(arguments.samples, arguments.seed, progress=progress)
    say(_verdict(validation))
    if out is not None:
        out.write(_verdict_files(result, validation, arguments.units))
        say(f"\nThe report is {out.folder / REPORT}")
    return Exit.OK if validation.passed else Exit.FAILED_VALIDATION


def sweep(arguments: Namespace) -> Exit:
    changes, wn = case.changes(arguments), case.open_model(arguments)
    grid = case.grid(wn, arguments)
    if "pumps" not in grid:
        _require_pump(wn)
    out = _output(arguments, [_SWEEP], case.input_files(wn, arguments))
    options = {"samples": arguments.samples, "seed": arguments.seed, "progress": None if arguments.quiet else tell}
    with _executor(arguments) as executor:
        table = run_sweep(wn, grid, executor, folder=out.folder / "cases" if out else None, **options, **changes)
    typed = pd.DataFrame(
        itertools.product(*(texts for _, *texts in arguments.vary)), table.index, [name for name, *_ in arguments.vary]
    )
    table = typed.join(table.drop(columns=list(grid)))
    formats = {name: f"{{:z.{4 if name.endswith('_pu') else 2}f}}".format for name in _SHOWN[1:]}
    say(table[[*typed, *_SHOWN]].to_string(formatters=formats, na_rep="", index_names=False))
    for cause, cases in table[table["status"] != "ok"].groupby("cause", sort=False):
        say(f"\nCase {listing(map(str, cases.index))}:\n{textwrap.indent(in_flags(cause), '  ')}")
    if out is not None:
        out.write({_SWEEP: spreadsheet.as_csv(table)})
        say(f"\nThe table is {out.folder / _SWEEP}")
    status = "ok" if (table["status"] == "ok").any() else table["status"].iloc[0]
    return Exit.__members__.get(status.upper(), Exit.SOLVER_FAILED)


def _solve(support: VoltageSupport, options: dict[str, Any], arguments: Namespace, out: Output | None) -> Exit:
    with progress_display(arguments.quiet) as progress:
        result = support.solve(**options, progress=progress)
        validation = result.validate(arguments.samples, arguments.seed, progress=progress)
        texts = []
        if validation.passed:
            texts = [in_flags(result.summary(units=arguments.units))]
            texts += _cost_of_support(support, result, options, progress)
    say("\n\n".join([*texts, _verdict(validation)]))
    if out is None:
        say("\nNothing was written; --out DIR saves the " + ("schedule and a report." if validation else "report."))
    elif validation.passed:
        schedule = compared(result)
        files = {_SCHEDULE: result._exported, _RESULT: encode(schedule, out.folder / _RESULT)}
        out.write(
            {**files, **spreadsheet.result_tables(schedule), **_verdict_files(result, validation, arguments.units)}
        )
        say(f"\nThe schedule, its tables and {REPORT} are in {out.folder}")
    else:
        out.write(_verdict_files(result, validation, arguments.units))
        say(f"\nNo schedule was written. {out.folder / REPORT} shows what failed.")
    return Exit.OK if validation.passed else Exit.FAILED_VALIDATION


def _cost_of_support(
    support: VoltageSupport, result: Result, options: dict[str, Any], progress: Callable[[str], None] | None
) -> list[str]:
    """Where a voltage limit binds, a sentence on what the same day costs with no feeder."""
    schedule, _ = parts_of(result)
    if not any(isinstance(found.limit, Voltage) for found in schedule.binding):
        return []
    if progress is not None:
        progress("solving the same day without voltage limits")
    pumps = {name: replace(how, bus=None) for name, how in schedule.settings.pumps.items()}
    of_the_feeder = {name: getattr(Settings, name) for name in FOR_A_FEEDER}
    free = VoltageSupport(support._wn, None, replace(schedule.settings, pumps=pumps, **of_the_feeder))
    try:
        cost = min(free.solve(**options).cost, result.cost - result.reserve_cost)
    except (InfeasibleError, SolverError) as error:
        return [
            f"What voltage support costs is not known, as the day without it was not solved: {in_flags(str(error))}"
        ]
    return [f"Voltage support costs {result.cost - cost:.2f}: without voltage limits the same day costs {cost:.2f}."]


def _verdict(validation: Validation) -> str:
    """The names of its checks stay as they are in validation.csv."""
    lines = validation.summary().splitlines()
    return "\n".join(line if line.startswith(("  ok ", "  FAIL")) else in_flags(line) for line in lines)


def _verdict_files(result: Result, validation: Validation, units: str) -> dict[str, str | bytes]:
    return {
        REPORT: result.to_html(validation=validation, units=units),
        _MARGINS: spreadsheet.as_csv(validation.margins),
    }


def _output(arguments: Namespace, names: Sequence[str], inputs: list[str]) -> Output | None:
    """Check now what is only used after the long work."""
    number("--samples", arguments.samples, 0, MAX_SAMPLES)
    whole("--seed", arguments.seed)
    return None if arguments.out is None else Output(arguments.out, names, inputs)


def _require_pump(wn: WaterNetworkModel) -> None:
    if not wn.voltage_support.pumps:
        pumps = listing(wn.pump_name_list) or "none at all"
        raise InputError(f"No pump is scheduled; add --pump ID=BUS. The model's pumps are: {pumps}.")


def _feeder_of(schedule: Schedule, path: str | None) -> Feeder | None:
    """The feeder of a loaded result, from `path` if that is given."""
    if schedule.reference is None:
        if path is not None:
            raise InputError("--feeder: this result was solved with no feeder; leave the flag out, or solve again.")
        return None
    reference = schedule.reference if path is None else replace(schedule.reference, path=os.path.abspath(path))
    if not os.path.isfile(reference.path or ""):
        raise InputError(
            f"The feeder {reference.path or 'of this result'} cannot be found; give its file with --feeder."
        )
    feeder = open_reference(reference)
    if feeder.loads != schedule.rule.loads:
        raise InputError(
            f"The feeder {reference.path} has other loads than the one that this result was solved for. "
            "Give that one with --feeder, or solve again."
        )
    return feeder


@contextmanager
def _executor(arguments: Namespace) -> Iterator[Any]:
    if arguments.scheduler is None:
        yield None if arguments.workers is None else whole("--workers", arguments.workers) or "serial"
        return
    try:
        from distributed import Client

        client = Client(arguments.scheduler, set_as_default=False)
    except ImportError:
        raise InputError("--scheduler needs Dask; install it with: pip install distributed") from None
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler: no Dask scheduler answers at {arguments.scheduler} ({error}).") from None
    with client:
        yield client
