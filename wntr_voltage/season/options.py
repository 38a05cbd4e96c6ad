"""Checks of the arguments that a backtest, an offer and a sweep share."""

from typing import Any

from ..errors import InputError
from ..result import MAX_SAMPLES
from ..settings import number, whole

HOW_TO_SOLVE = ("head_loss", "power_flow", "policy", "solver", "time_limit")


def how_to_solve(options: dict[str, Any]) -> dict[str, Any]:
    """Each plan begins at the model's start, so the other arguments of `solve` do not apply."""
    for name in (name for name in options if name not in HOW_TO_SOLVE):
        raise InputError(f"{name} does not apply here; leave it out. How to solve is set by {', '.join(HOW_TO_SOLVE)}.")
    return options


def sampling(samples: Any, seed: Any) -> tuple[int, int]:
    return whole("samples", number("samples", samples, 0, MAX_SAMPLES)), whole("seed", seed)
