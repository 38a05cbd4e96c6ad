"""The arguments of `solve` that a backtest and an offer take."""

from typing import Any

from ..errors import InputError

HOW_TO_SOLVE = ("head_loss", "power_flow", "policy", "solver", "time_limit")


def how_to_solve(options: dict[str, Any]) -> dict[str, Any]:
    """Each plan begins at the model's start, so the other arguments of `solve` do not apply."""
    for name in (name for name in options if name not in HOW_TO_SOLVE):
        raise InputError(f"{name} does not apply here; leave it out. How to solve is set by {', '.join(HOW_TO_SOLVE)}.")
    return options
