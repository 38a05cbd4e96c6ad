"""Calling the HiGHS inside CasADi, and reading its status."""

from __future__ import annotations

from typing import Any

import casadi as ca

from ..errors import SolverError
from .problem import Watch


def highs_options(watch: Watch, discrete: list[bool], **settings: float) -> dict[str, Any]:
    """Silent, on one thread so that runs repeat exactly, and within the time that is left."""
    highs = {
        "output_flag": bool(__import__("os").environ.get("HV")),
        "threads": 1,
        "time_limit": min(watch.remaining(), 1e9),
        **settings,
    }
    return {"highs": highs, "error_on_fail": False, **({"discrete": discrete} if any(discrete) else {})}


def highs_found(solver: ca.Function, watch: Watch) -> bool:
    """Whether there is an answer: optimal, or the best within the limit on nodes. Raises if HiGHS failed."""
    watch.remaining()
    stats = solver.stats()
    status = stats["return_status"]
    if status == "Solution limit reached":
        return stats["primal_solution_status"] == "Feasible"
    if status not in ("Optimal", "Infeasible", "Primal infeasible or unbounded"):
        raise SolverError(f"HiGHS failed: {status}.")
    return status == "Optimal"
