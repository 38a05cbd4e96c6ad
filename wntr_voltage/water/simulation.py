"""One period of operation, stepped as EPANET steps it: (12b) by Euler's rule, split where a tank fills."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Ints
from ..settings.units import FOOT
from .drive import Drive
from .givens import Givens, Orders
from .network import Network
from .newton import Conditions, Snapshot
from .pump_law import PumpLaw
from .snapshot import Hydraulics
from .timetable import Horizon, Timetable

# EPANET takes a tank within this of its top to be full.
FULL = 0.0005 * FOOT
# A tank that fills this often within one step takes turns with another, ever faster: they chatter.
FILLS_TO_CHATTER = 3
# m3/s below which a flow is only the leak of a shut link.
TRICKLE = 1e-6


class Instant(NamedTuple):
    """A steady state, as (elements, 1 + parameters): a value, then derivatives. `rate` is of the volumes, in m/s.

    `water` is the m3/s that each reservoir supplies, net, and last all that pressure-driven demands take.
    """

    head: Floats
    rate: Floats
    pump_flow: Floats
    pump_kw: Floats
    water: Floats


@dataclass(frozen=True)
class Run:
    """The instants of one period. Arrays of floats have a last axis of 1 + parameters: a value, then derivatives.

    The parameters are the tanks' volumes at the start, the drives' settings, the settings at which they draw, and
    the flows of the tanks that are told theirs.
    `volume` has one more row than the others, for the end. `interval` counts the period's fixed steps, and the
    horizon's last instant as one more.
    `step_overshoot_m` is how far a step carried each tank past the level that shorter steps would keep it at,
    and `overshoots` whether the step is too long to keep levels in order. Both need derivatives to see that.
    `chatter` is how far below its top EPANET may leave each tank that chatters. See `Simulator.leaks_while_full` for
    that. `empty_s` is how long each tank stood empty.
    """

    time: Floats
    duration: Floats
    interval: Ints
    volume: Floats
    head: Floats
    pump_flow: Floats
    pump_kw: Floats
    water: Floats
    snapshots: tuple[Snapshot, ...]
    step_overshoot_m: Floats
    overshoots: bool
    chatter: Floats
    leaks_while_full: bool
    empty_s: Floats

    @property
    def at_steps(self) -> list[Snapshot]:
        """The snapshot at the start of each fixed step."""
        return [self.snapshots[k] for k in np.flatnonzero(np.diff(self.interval, prepend=-1))]

    @property
    def steps(self) -> int:
        """How many fixed steps have a length."""
        return int(self.interval[self.duration[:, 0] > 0][-1]) + 1

    def integral(self, values: Floats) -> Floats:
        """The integral over time of (instants, columns, 1 + parameters) `values`."""
        total = np.einsum("i,ijk->jk", self.duration[:, 0], values)
        total[:, 1:] += values[:, :, 0].T @ self.duration[:, 1:]
        return total


def _overshoot(rate: Floats, step: float) -> Floats:
    """Euler's step keeps order while step * d(outflow)/d(level) / area <= 1; beyond that it passes the balance."""
    stiffness = np.maximum(-step * np.diag(rate[:, 1:]), 1)
    return np.abs(rate[:, 0]) * step * (1 - 1 / stiffness)


def _turn(earlier: Floats, rate: Floats, step: float) -> Floats:
    """How far each level swings back, from the rates of two steps in a row under the same conditions.

    Between tanks at nearly one head the flow's slope is endless, so that of either step says too little. The whole
    swing counts, since another response may be in the opposite phase.
    """
    return np.minimum(np.abs(earlier), np.abs(rate)) * step * (earlier * rate < 0)


class Simulator:
    """Runs periods of one network. The tanks that `may_empty` shut their outlets when they do, as in EPANET."""

    def __init__(
        self,
        network: Network,
        drives: tuple[Drive, ...],
        timetable: Timetable,
        horizon: Horizon,
        may_empty: Flags | None = None,
    ) -> None:
        self.network, self.drives, self.timetable, self.horizon = network, drives, timetable, horizon
        self.laws = [PumpLaw(pump, network.specific_gravity) for pump in network.pumps]
        for drive in drives:
            self.laws[drive.index] = drive.law
        holding = {drive.index: drive.held for drive in drives if drive.can_hold_power}
        self.hydraulics = Hydraulics(network, self.laws, holding)
        self.connected = np.array([drive.index for drive in drives], dtype=np.int64)
        self._givens = Givens(self.hydraulics, drives, timetable)
        self._area = network.tank_areas
        self._top = np.array([tank.max_level for tank in network.tanks])
        self._bottom = np.array([tank.min_level for tank in network.tanks])
        self._may_empty = np.zeros(len(network.tanks), dtype=bool) if may_empty is None else may_empty
        self._floor = np.array([tank.elevation for tank in network.tanks])
        self._shaped = [k for k, tank in enumerate(network.tanks) if len(tank.levels) > 2]
        self._spills = np.array([tank.overflows for tank in network.tanks], dtype=bool)
        tanks, edge = np.r_[network.tank_nodes][:, None], self.hydraulics.edge
        self._incidence = 1.0 * (self.hydraulics.end[edge] == tanks) - (self.hydraulics.start[edge] == tanks)
        self._breaks: dict[int, Ints] = {}

    def breaks(self, time: int) -> Ints:
        """The fixed steps of the period that starts at `time`, and its end."""
        if time not in self._breaks:
            self._breaks[time] = self.timetable.breaks(time, time + self.horizon.period, self.horizon.step)
        return self._breaks[time]

    def moment(self, time: int) -> tuple[int, ...]:
        return self._givens.moment(time)

    def conditions(self, time: int, orders: Orders) -> Conditions:
        return self._givens.at(time, orders)

    def _with_tanks(self, given: Conditions, volume: Floats, full: Flags, seeds: Floats) -> Conditions:
        """Put the tanks' heads into `given` and the `seeds`, and shut what full and empty tanks shut."""
        level = seeds[: len(volume)]
        level[:] = volume
        for k in self._shaped:
            value, slope = self.network.tanks[k].level(volume[k, 0])
            level[k] *= slope
            level[k, 0] = value
        given.fixed_head[: len(level)] = self._floor + level[:, 0]
        start, end = self.hydraulics.start, self.hydraulics.end
        for tanks, ahead, behind in ((full & ~self._spills, end, start), (self._is_empty(volume), start, end)):
            if np.count_nonzero(tanks):
                open_ = np.ones(self.hydraulics.nodes, dtype=bool)
                open_[self.network.tank_nodes] = ~tanks
                given = given._replace(forward=given.forward & open_[ahead], backward=given.backward & open_[behind])
        return given

    def _is_empty(self, volume: Floats) -> Flags:
        return self._may_empty & (volume[:, 0] <= self._bottom + FULL)

    def steady(
        self, time: int, volume: Floats, orders: Orders, full: Flags, guess: Snapshot | None = None
    ) -> tuple[Snapshot, Instant]:
        """The steady state at `time`, with derivatives by the tanks' volumes alone."""
        dual, seeds = np.eye(len(volume), 1 + len(volume), 1), np.zeros((len(self._seeds[False]), 1 + len(volume)))
        dual[:, 0] = volume
        return self._instant(self.conditions(time, orders), dual, full, seeds, guess)

    def _instant(
        self, timed: Conditions, volume: Floats, full: Flags, seeds: Floats, guess: Snapshot | None
    ) -> tuple[Snapshot, Instant]:
        state = self.hydraulics.solve(self._with_tanks(timed, volume, full, seeds), guess)
        head, inflow, flow, power, water = self.hydraulics.readings(state, seeds)
        if flow_controlled := self.network.flow_controlled:
            inflow[list(flow_controlled)] = np.c_[timed.demand[self.network.ports], seeds[-len(flow_controlled) :, 1:]]
        return state, Instant(head, inflow / self._area[:, None], flow, power, water)

    @cached_property
    def _seeds(self) -> dict[bool, Floats]:
        """For `Hydraulics.readings`, by a run's parameters or without them, where every drive holds power."""
        tanks, pumps, flow_controlled = len(self._area), len(self.laws), len(self.network.flow_controlled)
        rows = np.r_[
            :tanks,
            tanks + self.connected,
            tanks + pumps + self.connected,
            tanks + 2 * pumps + np.arange(flow_controlled),
        ]
        seeds = np.zeros((tanks + 2 * pumps + flow_controlled, 1 + len(rows)))
        seeds[rows, 1 + np.arange(len(rows))] = 1
        return {True: seeds, False: seeds[:, :1]}

    def run(
        self,
        time: int,
        start: Floats,
        orders: Orders,
        may_fill: Flags,
        derivatives: bool,
        guesses: Sequence[Snapshot] = (),
        from_above: bool = False,
    ) -> Run:
        """Run the period that starts at `time` from the volumes `start`. The last one includes its last instant.

        A tank that may not fill rises past its top, and one that may not empty sinks past its bottom, so that the
        optimiser sees by how much a limit is missed. `guesses` are snapshots like those of the first fixed steps.

        Tanks that chatter do so in EPANET until rounding finds them all full at once, after which they drain for
        the rest of the step. When that happens cannot be foretold, so here it happens at once.

        A run that bounds others `from_above` may have filled a tank and drained it for a step, just when another
        finds it full and its inlet shut. So it gains an instant, of no duration, with such inlets shut.
        """
        tanks, seeds = len(start), self._seeds[derivatives].copy()
        at_speed, volume = tanks + self.connected[~orders.holds], seeds[:tanks].copy()
        volume[:, 0], seeds[len(self.laws) + at_speed] = start, seeds[at_speed]
        breaks = self.breaks(time).tolist()
        volumes, step_overshoot_m, chatter, overshoots = [volume], np.zeros(tanks), np.zeros(tanks), False
        records: list[tuple[float, Floats, int, Floats, Floats, Floats, Floats]] = []
        snapshots: list[Snapshot] = []
        guess: Snapshot | None = None
        leaks_while_full, empty_s = False, np.zeros(volume.shape)
        # The conditions and the rates of the last step, if no tank filled or emptied in it.
        whole_step: tuple[object, Floats] | None = None

        def record(at: float, duration: Floats, state: Snapshot, now: Instant) -> None:
            records.append((at, duration, interval, now.head, now.pump_flow, now.pump_kw, now.water))
            snapshots.append(state)
            volumes.append(volume)

        for interval, (begin, end) in enumerate(itertools.pairwise(breaks)):
            timed = self.conditions(begin, orders)
            left = np.zeros(volume.shape[1])
            left[0] = end - begin
            fills = np.zeros(tanks, dtype=np.int64)
            guess = guesses[interval] if interval < len(guesses) else guess
            while left[0] > 0:
                chatters = (fills > 1) & (fills.max(initial=0) >= FILLS_TO_CHATTER)
                full = may_fill & (volume[:, 0] >= self._top - FULL) | chatters
                guess, now = self._instant(timed, volume, full, seeds, guess)
                duration = self._until_full_or_empty(volume, now.rate, may_fill & ~full, left)
                if derivatives and not records:
                    step_overshoot_m = _overshoot(now.rate, left[0])
                    overshoots = bool(step_overshoot_m.any())
                if derivatives:
                    conditions = self.moment(begin), full.tobytes(), self._is_empty(volume).tobytes()
                    if whole_step is not None and whole_step[0] == conditions:
                        step_overshoot_m = np.maximum(step_overshoot_m, _turn(whole_step[1], now.rate[:, 0], left[0]))
                    whole_step = (conditions, now.rate[:, 0]) if duration[0] == end - begin else None
                if (draining := full & (now.rate[:, 0] < 0)).any():
                    fall = -now.rate[:, 0] * draining * duration[0]
                    step_overshoot_m = np.maximum(step_overshoot_m, self._sawtooth(timed, guess, fall))
                leaks_while_full |= self.leaks_while_full(guess, now, full)
                before, volume = volume, self._advance(volume, now.rate, duration, may_fill)
                empty_s[self._is_empty(before) & self._is_empty(volume)] += duration
                fills += may_fill & ~full & (volume[:, 0] >= self._top)
                chatter = np.maximum(chatter, (self._top - volume[:, 0]) * chatters)
                # A tank that has filled forgets where it began; the slope of its sawtooth would only mislead.
                volume[fills > 0, 1:] = 0
                record(end - left[0], duration, guess, now)
                if from_above and (near := may_fill & ~full).any():
                    near &= self._nearly_full(guess, before, volume)
                    if near.any():
                        shut = self._instant(timed, before, full | near, seeds, guess)
                        record(end - left[0], 0 * duration, *shut)
                left = left - duration
        if breaks[-1] == self.horizon.end:
            full = may_fill & (volume[:, 0] >= self._top - FULL)
            last = self._instant(self.conditions(breaks[-1], orders), volume, full, seeds, guess)
            interval += 1
            record(breaks[-1], 0 * left, *last)
        times, durations, intervals, heads, flows, kw, water = map(np.array, zip(*records))
        rest = tuple(snapshots), step_overshoot_m, overshoots, chatter, leaks_while_full, empty_s
        return Run(times, durations, intervals, np.array(volumes), heads, flows, kw, water, *rest)

    def leaks_while_full(self, state: Snapshot, now: Instant, full: Flags) -> bool:
        """Whether a full tank has an open link that passes next to nothing.

        EPANET 2.3 then finds it a hair short of full, opens its inlet for a whole step, and loses what flows in.
        """
        if not np.count_nonzero(full):
            return False
        is_open = self._incidence.any(axis=1, where=~state.shut[self.hydraulics.edge])
        return bool((full & ~self._spills & is_open & (np.abs(now.rate[:, 0]) * self.horizon.step < FULL)).any())

    def _nearly_full(self, state: Snapshot, before: Floats, after: Floats) -> Flags:
        """The tanks that water both enters and leaves, and that come within one step's outflow of their top."""
        inflows = self._incidence * state.flow[self.hydraulics.edge]
        leaves, enters = np.maximum(-inflows, 0).sum(axis=1), np.maximum(inflows, 0).sum(axis=1)
        near = np.maximum(before[:, 0], after[:, 0]) >= self._top - leaves * self.horizon.step / self._area
        return near & (np.minimum(leaves, enters) > TRICKLE) & ~self._spills

    def _sawtooth(self, unblocked: Conditions, state: Snapshot, fall: Floats) -> Floats:
        """The `fall` of each full tank that drains through one link while water presses on a shut inlet."""
        start, end = self.hydraulics.start, self.hydraulics.end
        push = state.head[start] - state.head[end]
        push[self.hydraulics.pumps] = 1
        waiting = np.zeros(self.hydraulics.nodes, dtype=bool)
        waiting[end[state.shut & unblocked.forward & (push > 0)]] = True
        waiting[start[state.shut & unblocked.backward & (push < 0)]] = True
        return fall * waiting[self.network.tank_nodes]

    def _until_full_or_empty(self, volume: Floats, rate: Floats, filling: Flags, left: Floats) -> Floats:
        """The length of the next step: what is `left` of the fixed one, or less. EPANET counts whole seconds."""
        later = volume[:, 0] + rate[:, 0] * (left[0] - 0.5)
        reaches = filling & (later > self._top) | self._may_empty & ~self._is_empty(volume) & (later < self._bottom)
        if not reaches.any():
            return left
        seconds = (np.where(rate[:, 0] > 0, self._top, self._bottom) - volume[:, 0])[reaches] / rate[reaches, 0]
        k = np.flatnonzero(reaches)[np.argmin(seconds)]
        duration = -(volume[k] + seconds.min() * rate[k]) / rate[k, 0]
        duration[0] = max(round(seconds.min()), 1)
        return duration

    def _advance(self, volume: Floats, rate: Floats, duration: Floats, may_fill: Flags) -> Floats:
        volume = volume + duration[0] * rate
        volume[:, 1:] += rate[:, :1] * duration[1:]
        fills = may_fill & (rate[:, 0] > 0) & (volume[:, 0] + rate[:, 0] >= self._top)
        volume[fills] = 0
        volume[fills, 0] = self._top[fills]
        if (empty := self._is_empty(volume) & (rate[:, 0] < 0)).any():
            volume[empty] = 0
            volume[empty, 0] = self._bottom[empty]
        return volume
