"""How a call of HiGHS or IPOPT ends, and by when all work must."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum

import numpy as np

from ..arrays import Floats
from ..errors import SolverError
from ..water.compiled import working_time


class Termination(Enum):
    SOLVED = "optimal, or the best within the limit on nodes"
    INFEASIBLE = "proved to have no solution"
    STUCK = "at a point that is not feasible and that no small move improves, which proves nothing"
    NODE_LIMIT = "out of nodes, with no answer"
    FAILED = "anything else"


@dataclass(frozen=True)
class Answer:
    """`message` is the solver's own word for its termination. `duals` is by row, positive where a lower bound binds."""

    termination: Termination
    message: str
    values: Floats
    objective: float
    duals: Floats


class OutOfTime(SolverError):
    """The user's time limit has passed."""


@dataclass(frozen=True)
class Deadline:
    """The user's time limit, and where to tell of progress."""

    limit: float = np.inf
    tell: Callable[[str], None] | None = None
    began: float = field(default_factory=working_time)

    def remaining(self) -> float:
        """Seconds left, as a finite number. Raises once there are none."""
        left = self.limit - (working_time() - self.began)
        if left <= 0:
            raise OutOfTime(f"No checked schedule within the time limit of {self.limit:g} s; raise time_limit.")
        return min(left, 1e9)

    @property
    def note(self) -> str:
        return f"The time limit of {self.limit:g} s ended the search, so a cheaper schedule may exist."

    def report(self, text: str) -> None:
        if self.tell is not None:
            self.tell(text)
