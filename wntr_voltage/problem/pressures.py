"""(11): min_pressure <= pressure <= max_pressure at each junction that has a limit, in every response."""

import numpy as np

from ..arrays import Floats
from ..errors import InputError, listing
from ..settings import Settings
from ..water.network import Network
from .data import Problem
from .limit import ALLOWANCE, Bound, Limit, Quantity, by_element

# Metres: the default minimum, wherever the model's own run keeps it.
USUAL_PRESSURE = 20.0
# Metres: `Limit.least_margin_m` of every limit on a pressure.
LEAST_PRESSURE_MARGIN = -1e-3


class Pressure(Limit):
    MIN = "min_pressure", "the minimum pressure at", "junction", "m"
    MAX = "max_pressure", "the maximum pressure at", "junction", "m"

    def bound(self, problem: Problem) -> Bound:
        if self is Pressure.MIN:
            return lower_bound(self, problem, problem.limits.min_pressure)
        network, stray = problem.network, problem.backoff.step_m + problem.backoff.swing_m
        most = problem.limits.max_pressure - stray - self.moves(problem, network.junctions)
        return Bound(self, network, Quantity.PRESSURE, -1, most)

    @property
    def least_margin_m(self) -> float:
        return LEAST_PRESSURE_MARGIN

    @property
    def checks(self) -> tuple[str, ...]:
        return ("pressure_low" if self is Pressure.MIN else "pressure_high",)

    def cures(self, problem: Problem, element: str, proven: bool) -> list[str]:
        uncertain = problem.network.demand_sigma is not None
        return [f"{'lower' if self is Pressure.MIN else 'raise'} {self.key} there", *["lower demand_sigma"] * uncertain]

    def defaults(self, problem: Problem) -> list[str]:
        default = self is Pressure.MIN and problem.settings.min_pressure is None
        return [f"the default min_pressure, {USUAL_PRESSURE:g} m or the lowest of the model's own run"] * default

    def notes(self, problem: Problem) -> list[str]:
        limits = zip(problem.network.junctions, problem.limits.min_pressure)
        lowered = [f"{name} ({least:.2f} m)" for name, least in limits if -np.inf < least < USUAL_PRESSURE]
        return [
            f"The model's own run falls below {USUAL_PRESSURE:g} m, so the minimum pressure is its own lowest at "
            f"junctions {listing(lowered, 30)}."
        ] * bool(lowered and self.defaults(problem))


def lower_bound(limit: Limit, problem: Problem, least: Floats) -> Bound:
    """A limit that the model's own run sits on cannot be backed off from."""
    network, stray = problem.network, problem.backoff.step_m + problem.backoff.swing_m
    spare = problem.own_pressure - least - ALLOWANCE
    backoff = np.where(spare < -ALLOWANCE, stray, np.clip(spare, 0, stray))
    return Bound(limit, network, Quantity.PRESSURE, 1, least + backoff + limit.moves(problem, network.junctions))


def pressure_limits(settings: Settings, network: Network, own_pressure: Floats) -> tuple[Floats, Floats]:
    """The least and most pressure at each junction, given the lowest of the model's own run."""

    def given(name: str, default: float | Floats, unlimited: float) -> Floats:
        if isinstance(limit := getattr(settings, name), dict):
            return by_element(limit, np.full(len(own_pressure), unlimited), network.junctions, f"junction in {name}")
        return np.where((network.demand > 0).sum(axis=1) > 0, default if limit is None else limit, unlimited)

    least = given("min_pressure", np.minimum(USUAL_PRESSURE, own_pressure - ALLOWANCE), -np.inf)
    most = given("max_pressure", np.inf, np.inf)
    for k in np.flatnonzero(least > most):
        raise InputError(
            f"At junction {network.junctions[k]!r} max_pressure, {most[k]:g} m, is below the minimum pressure, "
            f"{least[k]:g} m; raise it or lower min_pressure."
        )
    return least, most
