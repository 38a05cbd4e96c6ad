"""Solve one case, validate it, and write its folder."""

from argparse import Namespace
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

from wntr.network import WaterNetworkModel

from ..errors import InfeasibleError, InputError, SolverError, listing
from ..problem.voltages import Voltage
from ..report import spreadsheet
from ..result import MAX_SAMPLES, Result, compared, parts_of, result_of
from ..saved import encode
from ..settings import FOR_A_FEEDER, Settings, number, whole
from ..support import VoltageSupport
from ..verdict import Validation
from .console import Exit, progress_display, say
from .in_flags import in_flags
from .output import NO_PLAN, REPORT, RESULT, Output

_SCHEDULE, MARGINS = "schedule.inp", "validation.csv"
SOLVE_FILES = (REPORT, MARGINS, _SCHEDULE, RESULT, NO_PLAN, *spreadsheet.FILES)


def solve_and_write(support: VoltageSupport, options: dict[str, Any], arguments: Namespace, out: Output | None) -> Exit:
    with nullcontext() if out is None else out.told_if_interrupted():
        result, validation = solved(support, options, arguments)
        write(result, validation, arguments, out)
    return Exit.OK if validation.passed else Exit.FAILED_VALIDATION


def solved(
    support: VoltageSupport, options: dict[str, Any], arguments: Namespace, cautions: Sequence[str] = ()
) -> tuple[Result, Validation]:
    """Says the summary and the verdict. The `cautions` join the result's own."""
    with progress_display(arguments.quiet) as progress:
        schedule, learnt = parts_of(support.solve(**options, progress=progress))
        result = result_of(schedule.with_cautions(cautions), learnt)
        validation = result.validate(arguments.samples, arguments.seed, progress=progress)
        texts = []
        if validation.passed:
            texts = [in_flags(result.summary(units=arguments.units))]
            texts += _cost_of_support(support, result, options, progress)
    say("\n\n".join([*texts, verdict(validation)]))
    return result, validation


def write(result: Result, validation: Validation, arguments: Namespace, out: Output | None) -> None:
    if out is None:
        say("\nNothing was written; --out DIR saves the " + ("schedule and a report." if validation else "report."))
    elif validation.passed:
        schedule = compared(result)
        files = {_SCHEDULE: result._exported, RESULT: encode(schedule, out.folder / RESULT)}
        out.write(
            {**files, **spreadsheet.result_tables(schedule), **verdict_files(result, validation, arguments.units)}
        )
        say(f"\nThe schedule, its tables and {REPORT} are in {out.folder}")
    else:
        out.write(verdict_files(result, validation, arguments.units))
        say(f"\nNo schedule was written. {out.folder / REPORT} shows what failed.")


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


def verdict(validation: Validation) -> str:
    """The names of its checks stay as they are in validation.csv."""
    lines = validation.summary().splitlines()
    return "\n".join(line if line.startswith(("  ok ", "  FAIL")) else in_flags(line) for line in lines)


def verdict_files(result: Result, validation: Validation, units: str) -> dict[str, str | bytes]:
    return {
        REPORT: result.to_html(validation=validation, units=units),
        MARGINS: spreadsheet.as_csv(validation.margins),
    }


def checked_output(arguments: Namespace, names: Sequence[str], inputs: list[str]) -> Output | None:
    """Check now what is only used after the long work."""
    number("--samples", arguments.samples, 0, MAX_SAMPLES)
    whole("--seed", arguments.seed)
    return None if arguments.out is None else Output(arguments.out, names, inputs)


def require_pump(wn: WaterNetworkModel) -> None:
    if not wn.voltage_support.pumps:
        pumps = listing(wn.pump_name_list) or "none at all"
        raise InputError(f"No pump is scheduled; add --pump ID=BUS. The model's pumps are: {pumps}.")
