"""From the command line to an exit code."""

import logging
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext

from ..errors import InfeasibleError, InputError, SolverError
from .console import Exit, tell
from .in_flags import in_flags
from .parser import parser

# Nobody would paste a longer list of buses; --no-worse is the way then.
_MOST_BUSES = 40
_FAILURES = {
    InputError: ("Error", Exit.BAD_INPUT),
    InfeasibleError: ("Infeasible", Exit.INFEASIBLE),
    SolverError: ("The solver failed", Exit.SOLVER_FAILED),
}


class _Teller(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell(record.getMessage())


@contextmanager
def _showing_the_log() -> Iterator[None]:
    log, handler = logging.getLogger("wntr_voltage"), _Teller()
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``wntr-voltage`` with `argv`, by default the process's own arguments, and return its exit code."""
    try:
        arguments = parser().parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    try:
        from . import commands

        with warnings.catch_warnings(), _showing_the_log() if arguments.verbose else nullcontext():
            warnings.showwarning = lambda message, *_, **__: tell(f"Warning: {in_flags(str(message))}")
            return int(getattr(commands, arguments.command)(arguments))
    except (InputError, InfeasibleError, SolverError) as error:
        label, code = next(failure for kind, failure in _FAILURES.items() if isinstance(error, kind))
        tell(f"{label}: {in_flags(str(error))}")
        if isinstance(error, InfeasibleError) and error.monitor and len(error.monitor) <= _MOST_BUSES:
            tell(f"To leave those buses out, add --monitor {','.join(error.monitor)}")
        return int(code)
    except KeyboardInterrupt:
        tell("Interrupted.")
        return int(Exit.INTERRUPTED)
