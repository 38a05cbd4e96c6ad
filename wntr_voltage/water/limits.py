"""The water limits (11), (12a) and (12c), from the user's settings."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..errors import InputError, unknown_name
from ..settings import Settings
from .network import Network

USUAL_PRESSURE = 20.0
# A limit taken from the model's own run is set this far (m) below it, since that run meets it with nothing to spare.
ALLOWANCE = 0.02


@dataclass(frozen=True)
class Limits:
    """Metres, by junction and by tank. A pressure that is not limited has an infinite limit."""

    min_pressure: Floats
    max_pressure: Floats
    min_level: Floats
    max_level: Floats
    final_level: Floats


def water_limits(settings: Settings, network: Network, own_pressure: Floats, own_final_level: Floats) -> Limits:
    """`own_pressure` and `own_final_level` are the lowest pressures and last levels of the model's own run."""
    usual = np.minimum(USUAL_PRESSURE, own_pressure - ALLOWANCE)
    low = np.array([tank.min_level for tank in network.tanks]) + settings.tank_margin
    high = np.array([tank.max_level for tank in network.tanks]) - settings.tank_margin
    final = np.array([tank.initial_level for tank in network.tanks])
    if settings.final_level == "baseline":
        final = np.minimum(final, own_final_level - ALLOWANCE)
    elif isinstance(settings.final_level, dict):
        final = _named(settings.final_level, final, [tank.name for tank in network.tanks], "tank in final_level")
    for tank, bottom, top, last in zip(network.tanks, low, high, final):
        if bottom >= top:
            raise InputError(f"tank_margin {settings.tank_margin:g} m leaves no room in tank {tank.name!r}; lower it.")
        if top < last <= tank.max_level:
            raise InputError(
                f"Tank {tank.name!r} must end at {last:g} m, but tank_margin keeps it below {top:g} m; lower "
                "tank_margin, or give final_level a lower level for this tank."
            )
        if last > tank.max_level:
            raise InputError(
                f"final_level {last:g} m is above the top of tank {tank.name!r}, {tank.max_level:g} m; "
                "give metres above its floor."
            )
    least = _pressures(settings.min_pressure, usual, -np.inf, network, "min_pressure")
    most = _pressures(settings.max_pressure, np.inf, np.inf, network, "max_pressure")
    for k in np.flatnonzero(least > most):
        raise InputError(
            f"At junction {network.junctions[k]!r} max_pressure, {most[k]:g} m, is below the minimum pressure, "
            f"{least[k]:g} m; raise it or lower min_pressure."
        )
    return Limits(least, most, low, high, final)


def _pressures(
    limit: float | dict[str, float] | None, default: float | Floats, unlimited: float, network: Network, name: str
) -> Floats:
    if isinstance(limit, dict):
        return _named(limit, np.full(len(network.junctions), unlimited), list(network.junctions), f"junction in {name}")
    return np.where((network.demand > 0).sum(axis=1) > 0, default if limit is None else limit, unlimited)


def _named(values: dict[str, float], others: Floats, names: list[str], kind: str) -> Floats:
    known = set(names)
    for name in values.keys() - known:
        raise unknown_name(kind, name, names)
    return np.array([values.get(name, other) for name, other in zip(names, others)])
