"""The water for a call: the lowest levels from which the tanks last, whenever in its window it begins.

One mode of each group runs throughout, within the cap. The call must end on the floor, with the pressures kept.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints
from ...errors import InfeasibleError, listing
from ...problem.limit import ALLOWANCE
from ...problem.triggers import Standby
from ...settings.calls import Call
from ...water.duals import FAR
from ...water.givens import Orders
from ...water.timetable import Horizon
from ..highs import LinearProgram
from .cyclic import Room
from .rises import Rises

_ROUNDS = 2
# The share of the cap that is left free, for levels other than those tried.
_LEFT_FREE = 0.02
# Prices, as shares of holding a tank full: of all the pumps' power, and of a metre too high or of pressure missed.
_POWER_PRICE, _PENALTY = 1e-3, 100.0


@dataclass(frozen=True)
class CallWater:
    """`volumes` is (periods, tanks): the least throughout each period in which the call may begin."""

    standby: Standby
    volumes: Floats


def water_for(call: Call, rises: Rises, room: Room, floor: Floats) -> CallWater:
    """`floor` is by boundary. Raises `InfeasibleError` if even full tanks would not do."""
    horizon, (first, last, duration, _) = rises.problem.horizon, call
    boundaries = horizon.boundaries
    starts = np.unique(np.r_[first, boundaries, boundaries - duration].clip(first, last - duration))
    rises.centre_on(room.most)
    kw_when_full = _most_kw(rises, call)
    for _ in range(_ROUNDS):
        program = _CallProgram(call, rises, room, floor, starts, kw_when_full)
        rises.centre_on(program.mean_volumes())
    program.refuse_if_missed()

    volumes = np.full((horizon.periods, len(room.served)), -np.inf)
    at_starts = np.where(room.served, program.at_starts(), -np.inf)
    for (begin, one), (_, other) in itertools.pairwise(zip(starts, at_starts)):
        t = (begin - horizon.start) // horizon.period
        volumes[t] = np.max([volumes[t], one, other], axis=0)
    if len(starts) == 1:
        volumes[max(first - 1 - horizon.start, 0) // horizon.period] = at_starts[0]
    return CallWater(Standby(*call, program.speed()), volumes)


def _periods_of(call: Call, horizon: Horizon) -> range:
    first, last = call[0] - horizon.start, call[1] - horizon.start
    return range(first // horizon.period, -(-last // horizon.period))


def _most_kw(rises: Rises, call: Call) -> list[Floats]:
    """By group and mode."""
    periods = _periods_of(call, rises.problem.horizon)
    return [np.max([rises.kw(t, g).sum(axis=1) for t in periods], axis=0) for g in range(len(rises.periods[0]))]


class _CallProgram:
    """A path of volumes for each of the `starts`, and one choice of modes for them all."""

    def __init__(
        self, call: Call, rises: Rises, room: Room, floor: Floats, starts: Ints, kw_when_full: list[Floats]
    ) -> None:
        self._call, self._rises, self._room, self._floor = call, rises, room, floor
        self._problem, self._program, self._about = rises.problem, LinearProgram(), rises.about
        self._periods = _periods_of(call, self._problem.horizon)
        self._too_high: list[Ints] = []
        self._missed = self._program.variables(np.full(1, _PENALTY))
        self._add_modes(list(map(np.maximum, kw_when_full, _most_kw(rises, call))))
        self._paths = [self._add_path(int(start), len(starts)) for start in starts]
        self._values = self._program.solve(rises.deadline).values

    def _add_modes(self, kw: list[Floats]) -> None:
        program, rises, cap = self._program, self._rises, self._call[3] * (1 - _LEFT_FREE)
        within = program.rows(np.array([-cap]))
        self._modes, self._usable = [], []
        for g, mode_kw in enumerate(kw):
            usable = np.all([rises.allowed(t, g) for t in self._periods], axis=0) & (mode_kw <= cap)
            # A pump that passes nothing draws nothing, but is no way to answer a call.
            usable &= mode_kw > 0
            usable[0] = True
            price = _POWER_PRICE * mode_kw / rises.copies.most_kw.sum()
            modes = program.variables(price, 0, usable.astype(float), whole=True)
            program.put(program.rows(np.ones(1), 1), modes, 1.0)
            program.put(within, modes, -mode_kw)
            self._modes.append(modes)
            self._usable.append(usable)

    def _add_path(self, start: int, count: int) -> tuple[Ints, Ints]:
        """Its times, and the columns of its volumes."""
        program, room, horizon = self._program, self._room, self._problem.horizon
        times = np.unique(horizon.boundaries.clip(start, start + self._call[2]))
        least, most = self._at(times, room.least), self._at(times, room.most)
        least[-1] = self._at(times, self._floor)[-1]
        span = self._problem.network.tank_spans
        weights = np.eye(len(times), 1) / span / count
        volumes = program.variables(weights, least, np.where(room.served, np.inf, least))
        top = program.rows(-most[0])
        self._too_high.append(program.variables(np.full(len(span), _PENALTY / 10)))
        program.put(top, volumes[0], -1.0)
        program.put(top, self._too_high[-1], 1.0)
        for k, (begin, end) in enumerate(itertools.pairwise(times.tolist())):
            t = (begin - horizon.start) // horizon.period
            self._add_balance(t, (end - begin) / horizon.period, volumes[k], volumes[k + 1])
            for volume in volumes[k : k + 2]:
                self._add_pressures(t, volume)
        return times, volumes

    def _at(self, times: Ints, by_boundary: Floats) -> Floats:
        boundaries = self._problem.horizon.boundaries
        return np.array([np.interp(times, boundaries, column) for column in by_boundary.T]).reshape(-1, len(times)).T

    def _add_balance(self, t: int, share: float, before: Ints, after: Ints) -> None:
        program, served, period = self._program, self._room.served, self._rises.periods[t]
        slopes = share * np.sum(
            [group.rise[use, :, 1:].mean(axis=0) for group, use in zip(period, self._usable)], axis=0
        )
        rows = program.rows((slopes @ self._about[t])[served])
        program.put(rows, after[served], -1.0)
        program.put(rows[:, None], before, (np.eye(len(served)) + slopes)[served])
        for g, modes in enumerate(self._modes):
            program.put(rows, modes[:, None], share * self._rises.rise(t, g)[:, served])

    def _add_pressures(self, t: int, volume: Ints) -> None:
        """Each row holds only if its mode is the chosen one."""
        program, least = self._program, self._room.least[t]
        for group, modes, usable in zip(self._rises.periods[t], self._modes, self._usable):
            at_stake = usable[:, None] & (group.margin @ np.r_[1, least] < ALLOWANCE)
            for mode, limit in np.argwhere(at_stake):
                margin = group.margin[mode, limit]
                row = program.rows(np.array([ALLOWANCE - margin[0] - 2 * FAR]))
                program.put(row, volume, margin[1:])
                program.put(row, modes[mode], -2 * FAR)
                program.put(row, self._missed, 1.0)

    def at_starts(self) -> Floats:
        return np.array([self._values[volumes[0]] for _, volumes in self._paths])

    def mean_volumes(self) -> Floats:
        """By boundary: the mean of all the paths, within the tanks."""
        room, paths = self._room, np.vstack([self._values[volumes] for _, volumes in self._paths])
        return np.where(room.served, np.minimum(paths.mean(axis=0), room.most), room.least)

    def speed(self) -> Floats:
        """By drive: the least of the window, as a slower mode's speed varies a little with the period."""
        chosen = [int(self._values[modes].argmax()) for modes in self._modes]
        by_period = [sum(self._rises.speeds(t, g)[mode] for g, mode in enumerate(chosen)) for t in self._periods]
        return np.min(by_period, axis=0)

    def refuse_if_missed(self) -> None:
        _, _, duration, cap = self._call
        problem, too_high = self._problem, self._values[np.array(self._too_high)].max(axis=0)
        hours = problem.horizon.hours(problem.horizon.times[self._periods])
        call = f"A call of {duration / 3600:g} h at {cap:g} kW in {hours} cannot be promised"
        if self._values[self._missed][0] > ALLOWANCE:
            raise InfeasibleError(
                f"{call}: junction {self._driest()} would lack pressure, even with full tanks. Raise its max_kw, or "
                "lower min_pressure."
            )
        if short := [
            f"{tank.name} (by {m:.2f} m)" for tank, m in zip(problem.network.tanks, too_high) if m > ALLOWANCE
        ]:
            raise InfeasibleError(
                f"{call}: tank {listing(short)} is too small to last it within the limits on levels and pressures. "
                "Shorten the duration in on_call, or raise its max_kw."
            )

    def _driest(self) -> str:
        problem, t = self._problem, self._periods[0]
        network, volume = problem.network, self._room.most[t]
        orders, time = Orders.at_speed(self.speed()), int(problem.horizon.times[t])
        head = self._rises.copies.simulator.steady(time, volume, orders, volume < -np.inf)[1].head
        pressure = (head[: len(network.junctions), 0] - network.elevation) * network.specific_gravity
        return network.junctions[int(np.argmin(pressure - problem.limits.min_pressure))]
