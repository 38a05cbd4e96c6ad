"""What each command does."""

import itertools
import os
import textwrap
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import pandas as pd

from ..errors import InputError, listing
from ..examples import paper_case
from ..power.feeder import Feeder
from ..power.reading import open_reference
from ..report import spreadsheet
from ..result import result_of
from ..saved import decode
from ..schedule import Schedule
from ..settings import whole
from ..studies.cases import variant
from ..studies.sweep import sweep as run_sweep
from . import case
from .console import Exit, progress_display, say, tell
from .in_flags import in_flags
from .one_case import MARGINS, SOLVE_FILES, checked_output, require_pump, solve_and_write, verdict, verdict_files
from .output import REPORT, RESULT
from .plan import plan as plan

DEMO_SIGMA = 0.025
_SWEEP = "sweep.csv"
_SHOWN = ["status", "cost", "reserve_down_kw", "reserve_up_kw", "voltage_margin_pu", "pressure_margin_m"]


def demo(arguments: Namespace) -> Exit:
    out = checked_output(arguments, SOLVE_FILES, [])
    say("Net1 with two booster tanks, its pump on bus 671 of the IEEE 13-node feeder.\n")
    return solve_and_write(paper_case(DEMO_SIGMA, 24).voltage_support, {}, arguments, out)


def solve(arguments: Namespace) -> Exit:
    changes, wn = case.changes(arguments), case.open_model(arguments)
    require_pump(wn)
    out = checked_output(arguments, SOLVE_FILES, case.input_files(wn, arguments))
    chosen = variant(wn, changes)
    return solve_and_write(chosen.attach(wn), chosen.options, arguments, out)


def validate(arguments: Namespace) -> Exit:
    path = os.path.join(arguments.result, RESULT) if os.path.isdir(arguments.result) else arguments.result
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
    out = checked_output(arguments, [_SWEEP], case.input_files(wn, arguments))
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
