"""Calling the HiGHS inside CasADi, and reading its status."""

from __future__ import annotations

from typing import Any

import casadi as ca

from .problem import Watch


def highs_options(watch: Watch, discrete: list[bool], **settings: Any) -> dict[str, Any]:
    """Silent, and within the time that is left."""
    highs = {"output_flag": False, "time_limit": min(watch.remaining(), 1e9), **settings}
    return {"highs": highs, "error_on_fail": False, **({"discrete": discrete} if any(discrete) else {})}


def highs_found(solver: ca.Function, watch: Watch) -> bool:
    """Whether there is an answer: optimal, or the best within the limit on nodes."""
    watch.remaining()
    stats = solver.stats()
    if stats["return_status"] == "Solution limit reached":
        return stats["primal_solution_status"] == "Feasible"
    return stats["return_status"] == "Optimal"
