"""One steady state of a group's zone, reduced to the rows that a table of modes keeps."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arrays import Flags, Floats, Ints
from ...problem.dispatch import POWER_IN_METRES
from ...problem.limit import Bound
from ...problem.pump_range import flow_margins, lift_margin
from ...water.drive import MOST_LIFT
from ...water.duals import FAR, fix
from ...water.givens import Orders
from ...water.newton import Snapshot
from ...water.simulation import TRICKLE, Instant
from .copies import Copies
from .zones import Group

# Of all the pressure and flow limits, a table keeps this many: those nearest to being missed.
MARGINS = 5
# A period that is fragile in EPANET ranks like a miss of this many metres.
FRAGILE = 0.02
# Metres. Only a constant-power pump lifts this much, and EPANET then stalls its neighbours at random.
_ABSURD_LIFT = 5 * MOST_LIFT


class Solved(NamedTuple):
    """A steady state at `volume`. Its first columns hold the values there. `rows` are a table's from its rates on."""

    volume: Floats
    pump_kw: Floats
    water: Floats
    rows: Floats
    stalled: Flags


class GroupSolver:
    """`span` is each tank's range of levels."""

    def __init__(self, copies: Copies, group: Group, span: Floats) -> None:
        self._copies, self._group, self._span = copies, group, span
        self._pressures = list(_pressures_of(group, copies.on_pressures))

    def solve(
        self, time: int, orders: Orders, volume: Floats, shut: Flags, guess: Snapshot | None
    ) -> tuple[Snapshot, Solved]:
        """Raises `HydraulicsError` if there is no steady state."""
        group, simulator, speed = self._group, self._group.zone.simulator, orders.delivers
        state, now = simulator.steady(time, volume, orders, shut, guess)
        at_worst, rates = {1: now, -1: now}, [now.rate]
        if self._copies.uncertain:
            for side in {1, *(sign for sign, _, _ in self._pressures)}:
                at_worst[side] = simulator.steady(time, volume, replace(orders, side=side), shut, state)[1]
            rates.append(at_worst[1].rate)
        heads = {side: instant.head for side, instant in at_worst.items()}
        pumps = simulator.connected[group.members]
        links = simulator.network.first_pump + pumps
        lift = now.head[simulator.network.end[links]] - now.head[simulator.network.start[links]]
        margins = self._margins(now, heads, speed[group.members], lift)
        constant = (speed[group.members] > 0) & [simulator.laws[pump].constant_power for pump in pumps]
        # EPANET 2.2 may leave a constant-power pump stalled after the full tank that stalled it has drained.
        erratic = constant & ((lift[:, 0] > _ABSURD_LIFT) | (now.pump_flow[pumps, 0] < TRICKLE) & shut.any())
        if simulator.leaks_while_full(state, now, shut) or erratic.any():
            fix(margins, slice(1), min(margins[0, 0], -FRAGILE))
        rows = np.concatenate([*rates, now.pump_kw[pumps], lift, margins])
        pump_kw = now.pump_kw.copy()
        # Near a stall the slope of a pump's power says nothing of a metre's change, which can take no more than all.
        pump_kw[:, 1:] = np.clip(pump_kw[:, 1:], -np.abs(pump_kw[:, :1]), np.abs(pump_kw[:, :1]))
        # Copies, since a view would keep every head of the zone, or every path of the beam, in memory.
        return state, Solved(volume.copy(), pump_kw, now.water.copy(), rows, now.pump_flow[pumps, 0] < TRICKLE)

    def unsolved(self, volume: Floats) -> Solved:
        """Stands for a mode that has no steady state, and misses every limit."""
        drives, pumps = len(self._group.members), len(self._group.zone.simulator.laws)
        rates = len(volume) * (1 + self._copies.uncertain)
        rows = np.zeros((rates + 2 * drives + MARGINS, 1 + len(volume)))
        fix(rows, slice(-MARGINS, None), -FAR)
        pump_kw, water = (np.zeros((count, 1 + len(volume))) for count in (pumps, len(self._group.zone.water)))
        return Solved(volume, pump_kw, water, rows, np.zeros(drives, dtype=bool))

    def _margins(self, now: Instant, heads: dict[int, Floats], speed: Floats, lift: Floats) -> Floats:
        """`heads` are those that are worst for a bound of either sign."""
        group, zone = self._group, self._group.zone
        far = np.zeros((MARGINS, lift.shape[1]))
        far[:, 0] = FAR
        rows = [far]
        for sign, limited, threshold in self._pressures:
            pressures = sign * heads[sign].take(limited, axis=0)
            pressures[:, 0] -= sign * threshold
            rows.append(pressures)
        for k in np.flatnonzero(speed):
            drive = zone.simulator.drives[group.members[k]]
            flow, own = now.pump_flow[drive.index], speed[k] * np.eye(1, lift.shape[1])[0]
            rows.append(lift_margin(drive, own, lift[k][None]))
            if speed[k] < drive.own_speed and flow[0] > TRICKLE and not drive.law.constant_power:
                # A slowed pump stalls as the tanks rise, where its slopes would go on to a negative flow and cost.
                rows.append(flow[None] * POWER_IN_METRES / drive.law.last_point)
            if drive.flow_limits is not None:
                rows.append(flow_margins(drive.flow_limits, own, np.array([flow, flow])))
        margins = np.concatenate(rows)
        fix(margins, margins[:, 0] < -FAR, -FAR)
        return margins[_nearest(margins, self._span[zone.tanks] / 4)]


def ruling_tank(margins: Floats) -> Ints:
    """For (..., 1 + tanks) margins, a number that tells which tank moves each most, and which way."""
    slopes = margins[..., 1:]
    return np.concatenate([np.zeros_like(margins[..., :1]), slopes, -slopes], axis=-1).argmax(axis=-1)


def _nearest(margins: Floats, moves: Floats) -> Ints:
    """The rows that such `moves` of the volumes bring nearest to a miss, and among them the least for each tank."""
    at_worst = margins[:, 0] - np.abs(margins[:, 1:]) @ moves
    at_stake = np.flatnonzero(at_worst < 0)
    at_stake = at_stake[np.argsort(margins[at_stake, 0])]
    least_of_each = at_stake[np.unique(ruling_tank(margins[at_stake]), return_index=True)[1]]
    at_worst[least_of_each] -= 100 * FAR
    return np.argpartition(at_worst, MARGINS - 1)[:MARGINS]


def _pressures_of(group: Group, bounds: list[Bound]) -> Iterator[tuple[int, Ints, Floats]]:
    """The sign of each bound that the group answers for, its junctions in the zone, and their limits as heads."""
    for bound in bounds:
        threshold = bound.threshold[group.zone.junctions]
        if len(limited := np.flatnonzero(group.junctions & np.isfinite(threshold))):
            yield bound.sign, limited, threshold[limited]
