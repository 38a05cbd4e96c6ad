"""What each command does."""

import os
from argparse import Namespace
from dataclasses import replace

from ..errors import InputError
from ..examples import _town
from ..power.feeder import Feeder
from ..power.reading import open_reference
from ..result import result_of
from ..saved import decode
from ..schedule import Schedule
from ..studies.cases import variant
from . import case
from .console import Exit, progress_display, say
from .one_case import MARGINS, SOLVE_FILES, checked_output, require_pump, solve_and_write, verdict, verdict_files
from .output import REPORT, result_file
from .plan import plan as plan
from .seasons import backtest as backtest
from .seasons import offer as offer
from .sweeping import SWEEP, swept

_SHOWN = ["cost", "reserve_down_kw", "reserve_up_kw", "voltage_margin_pu", "pressure_margin_m"]


def demo(arguments: Namespace) -> Exit:
    out = checked_output(arguments, SOLVE_FILES, [])
    say(
        "A town's pump (EPANET's Net1) is at the far end of a feeder. Energy is cheap from 16:00 to 20:00, just when\n"
        "that end sags. The plan pumps then all the same, and its rule slows the pump if the voltage nears 0.95 pu.\n"
    )
    return solve_and_write(_town().voltage_support, {}, arguments, out)


def solve(arguments: Namespace) -> Exit:
    changes, wn = case.changes(arguments), case.open_model(arguments)
    require_pump(wn)
    out = checked_output(arguments, SOLVE_FILES, case.input_files(wn, arguments))
    chosen = variant(wn, changes)
    return solve_and_write(chosen.attach(wn), chosen.options, arguments, out)


def validate(arguments: Namespace) -> Exit:
    path = result_file(arguments.result)
    schedule = decode(path)
    feeder = _feeder_of(schedule, arguments.feeder)
    out = checked_output(arguments, (REPORT, MARGINS), [path, str(feeder and feeder.reference.path)])
    result = result_of(replace(schedule, feeder=feeder))
    with progress_display(arguments.quiet) as progress:
        validation = result.validate(arguments.samples, arguments.seed, progress=progress)
    say(verdict(validation))
    if out is not None:
        out.write(verdict_files(result, validation, arguments.units))
        say(f"\nThe report is {out.folder / REPORT}")
    return Exit.OK if validation.passed else Exit.FAILED_VALIDATION


def sweep(arguments: Namespace) -> Exit:
    changes, wn = case.changes(arguments), case.open_model(arguments)
    grid = case.grid(wn, arguments)
    if "pumps" not in grid:
        require_pump(wn)
    out = checked_output(arguments, [SWEEP], case.input_files(wn, arguments))
    return swept(wn, grid, changes, _SHOWN, arguments, out)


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
