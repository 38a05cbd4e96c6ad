"""The floor: the lowest path of levels that the pumps can hold, day after day.

    volume[t + 1] <= volume[t] + rise(volume[t], each mode's share of period t),    volume[end] >= volume[start]

It is a linear program, repeated about its own answer.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Flags, Floats, Ints
from ..highs import LinearProgram
from .rises import Rises

_MOST_ROUNDS = 4
# Metres by which the answer may lie from the volumes that its tables were made for.
_SETTLED = 0.25
# The price of sparing a tank its whole draw, as a multiple of holding it full all day.
_SHORTAGE_PRICE = 20.0
# The share of a tank's draw below which a shortage is only the tables' error.
_LEAST_SHORTAGE = 0.005


@dataclass(frozen=True)
class Room:
    """The `least` and `most` volumes, by boundary and tank. The tanks that are not `served` are given theirs."""

    least: Floats
    most: Floats
    served: Flags


@dataclass(frozen=True)
class Floor:
    """`volumes` is by boundary and tank. `is_short` marks the tanks that would lose water from day to day."""

    volumes: Floats
    is_short: Flags


def lowest_path(rises: Rises, room: Room, burst: float = 0.0) -> Floor:
    """It also bears any one hour in which the draw is a share `burst` higher still."""
    about, shares = room.least, None
    for _ in range(_MOST_ROUNDS):
        rises.centre_on(about)
        floor, shares = _solved(rises, replace(room, least=room.least + _lost_in(burst, rises) * room.served), shares)
        if np.abs(floor.volumes - about).max(initial=0) < _SETTLED:
            break
        about = floor.volumes
    return floor


def _draw(rises: Rises, t: int) -> Floats:
    """How far each volume falls in the period with the pumps off."""
    return np.maximum(-np.sum([rises.rise(t, g)[0] for g in range(len(rises.periods[t]))], axis=0), 0)


def _lost_in(burst: float, rises: Rises) -> Floats:
    """By boundary: what a burst in the hour before takes, beyond all that the pumps have to spare."""
    lost = np.zeros(rises.about.shape)
    for t, period in enumerate(rises.periods):
        at_best = np.sum([rises.rise(t, g)[rises.allowed(t, g)].max(axis=0) for g in range(len(period))], axis=0)
        lost[t + 1] = np.maximum(burst * _draw(rises, t) - np.maximum(at_best, 0), 0)
    return lost * 3600 / rises.problem.horizon.period


def _solved(rises: Rises, room: Room, earlier: list[list[Floats]] | None) -> tuple[Floor, list[list[Floats]]]:
    """With the slopes of the modes in their `earlier` shares."""
    program, about, served = LinearProgram(), rises.about, room.served
    span = rises.problem.network.tank_spans
    weights = np.tile(1 / span / len(about), (len(about), 1))
    change = program.variables(weights, room.least - about, np.maximum(room.most, room.least) - about)
    cyclic = program.rows((about[0] - about[-1])[served])
    program.put(cyclic, change[-1, served], 1.0)
    program.put(cyclic, change[0, served], -1.0)
    _add_slack(program, cyclic, span[served])
    shortage = program.variables(np.full(served.sum(), _SHORTAGE_PRICE))

    columns = []
    for t, period in enumerate(rises.periods):
        allowed = [rises.allowed(t, g) for g in range(len(period))]
        shares = [each / each.sum() for each in allowed] if earlier is None else earlier[t]
        slopes = np.sum([np.tensordot(share, group.rise[..., 1:], 1) for share, group in zip(shares, period)], axis=0)
        balance = program.rows((about[t + 1] - about[t])[served])
        program.put(balance, change[t + 1, served], -1.0)
        program.put(balance[:, None], change[t], (np.eye(len(span)) + slopes)[served])
        program.put(balance, shortage, _draw(rises, t)[served])
        _add_slack(program, balance, span[served])
        columns.append(_add_modes(program, rises, t, allowed, balance, served))

    values = program.solve(rises.deadline).values
    is_short = np.zeros(len(served), dtype=bool)
    is_short[served] = values[shortage] > _LEAST_SHORTAGE
    return Floor(about + values[change], is_short), [[values[modes] for modes in period] for period in columns]


def _add_slack(program: LinearProgram, rows: Ints, span: Floats) -> None:
    """For a least level that jumps by more than the pumps can follow."""
    program.put(rows, program.variables(10 * _SHORTAGE_PRICE / span), 1.0)


def _add_modes(
    program: LinearProgram, rises: Rises, t: int, allowed: list[Flags], balance: Ints, served: Flags
) -> list[Ints]:
    """Each group's shares add up to 1, and all groups together keep within the power."""
    power, columns = rises.power[t], []
    within = program.rows(-power.room)
    program.put(within, program.variables(np.full(len(within), 10 * _SHORTAGE_PRICE)), 1.0)
    for g, usable in enumerate(allowed):
        modes = program.variables(np.zeros(len(usable)), 0, usable.astype(float))
        program.put(program.rows(np.ones(1), 1), modes, 1.0)
        program.put(balance, modes[:, None], rises.rise(t, g)[:, served])
        program.put(within, modes[:, None], -rises.kw(t, g) @ power.load.T)
        columns.append(modes)
    return columns
