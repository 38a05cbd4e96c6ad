"""Tables of what each group of drives does in each *mode*: which of them run, and how fast.

With the tanks' volumes given, a step is one steady state. It is solved for some volumes, and stands for those nearby
as an affine function. Arrays here have a last axis of 1 + tanks: a constant, then slopes by the volumes.
"""

from __future__ import annotations

import copy
import itertools

import numpy as np
import pandas as pd

from ...arrays import Flags, Floats, Ints
from ...problem.accounts import COST
from ...problem.terms import Measure
from ...water.drive import Drive
from ...water.givens import Orders
from ...water.newton import Snapshot
from ...water.snapshot import HydraulicsError
from ..solution import Plan
from .by_volume import ByVolume
from .copies import Copies
from .period_summary import Summary, least_by_ruling_tank, rise_per_kw
from .steady import MARGINS, GroupSolver, Solved
from .zones import Group, regrouped

# Metres between the volumes at which a mode is solved: at first, and at the least.
_FIRST_SPACING, _LEAST_SPACING = 1.0, 0.1
# Metres by which the tables may miss the simulator's volumes before they are made denser.
_ACCURATE = 0.003
# A running pump is charged this share of its full power, so that of two equal choices the one with it off wins.
# The same keeps a valve where it usually is.
_IDLE_SHARE = 1e-4
# A steady state takes as long as if its zone had this many more junctions. Making a table of it takes a third of
# that, and looking one up a tenth.
OVERHEAD = 600
# The share of flow that marks the modes which follow a plan, and that pumps get where the plan has them off.
_FOLLOWS = 0.4
# The reserve that a drive can give is known only roughly, and the polish can make more, so it is scaled by this.
_RESERVE_TRUSTED = 1.15
_SPEED_CORRECTIONS = 3


class ModeTables:
    """Solves steady states as they are asked for. `flows` are the shares of its full flow at which a variable drive
    is tried; without them every drive runs at its own speed, as a fixed one would.

    `reference` is (periods, groups): the modes of the other groups of its zone while one group is solved. `spacing`
    is how far apart, in metres of volume, a mode is solved. `failures` counts the steady states that were not found.
    `work` adds up the junctions of those that were solved, and an overhead for each.

    The rows of a table are what a second adds to each account, the kW of the `peaks`, and from `rates` on the
    volumes' rates, the kW and lift of the group's drives, and the margins.

    Under demand errors, margins are those of the worst demand, and each drive's power may stray by a share `drift`.
    """

    def __init__(self, copies: Copies, groups: list[Group], own: Plan) -> None:
        self.copies, self.problem, self.groups = copies, copies.problem, groups
        self._span = self.problem.network.tank_spans
        self._ends = [(copies.brim - np.outer([1, 0], self._span))[:, group.zone.tanks] for group in groups]
        self._about, self._own = np.zeros(0), own
        self._usually_open = own.valves_open.mean(axis=0) >= 0.5
        self.rates = copies.accounts.count + len(copies.accounts.peak_prices)
        self.sums, self.peaks = slice(copies.accounts.count), slice(copies.accounts.count, self.rates)
        self._solvers = [GroupSolver(copies, group, self._span) for group in groups]
        self._peers = [[h for h, other in enumerate(groups) if other.zone is group.zone] for group in groups]
        self.reference = np.array([[group.pattern_like(own[t]) for group in groups] for t in range(len(own.on))])
        self.spacing, self.failures, self.work = _FIRST_SPACING, 0, 0
        self.drift = np.zeros(own.on.shape[1])
        self._solved: dict[tuple[object, ...], ByVolume[Solved]] = {}
        self._guesses: dict[tuple[int, bytes], Snapshot] = {}
        self._begin(())

    def _begin(self, flows: tuple[float, ...]) -> None:
        self._flows = flows
        self._followed: Floats | None = None
        self._modes = [self._modes_of(group) for group in self.groups]
        self._speeds: dict[tuple[int, int], Floats] = {}
        # Each with the modes of the zone's other groups that its tables were made with.
        self._tables: dict[tuple[int, object, int, int, int], tuple[list[int], ByVolume[Floats]]] = {}

    def with_flows(self, flows: tuple[float, ...], about: Floats) -> ModeTables:
        """Tables with slower modes too, whose speeds suit the volumes `about`. They know what these have solved."""
        other = copy.copy(self)
        other._solved, other._guesses = dict(self._solved), dict(self._guesses)
        other.failures = other.work = 0
        other._about = about
        other._begin(flows)
        return other

    @property
    def slowed(self) -> bool:
        return bool(self._flows)

    def renewed(self, copies: Copies) -> ModeTables:
        """Empty tables of the same modes, for a problem whose step, limits or timetable have moved."""
        other = ModeTables(copies, regrouped(copies.problem, self.groups), self._own)
        other.reference, other.spacing, other.drift = self.reference, self.spacing, self.drift
        other.failures, other.work, other._about = self.failures, self.work, self._about
        other._begin(self._flows)
        if self._followed is not None:
            other.follow(self._followed)
        return other

    def follow(self, speed: Floats) -> None:
        """Give each pattern one more mode, with the (periods, drives) `speed` of a plan, where that runs them.

        The beam can then keep a polished period as it is, or switch one of its pumps and keep the others.
        """
        self._followed = speed
        self._speeds = {}
        self._tables = {key: found for key, found in self._tables.items() if self._modes[key[2]][key[3]][1] != _FOLLOWS}
        self._modes = [self._modes_of(group) for group in self.groups]

    def learn(self, error: float) -> None:
        """The tables missed a simulation's volumes by `error` metres, which goes as the square of their spacing."""
        if error > _ACCURATE:
            self.spacing = max(self.spacing * max((_ACCURATE / error) ** 0.5, 0.4), _LEAST_SPACING)

    def _modes_of(self, group: Group) -> list[tuple[int, float]]:
        """(pattern, share of flow). The patterns at full flow come first, in their own order."""
        variable = np.array([self.problem.drives[k].variable for k in group.drives])
        shares = self._flows if self._followed is None else (*self._flows, _FOLLOWS)
        slowed = np.flatnonzero((group.patterns & variable).any(axis=1)).tolist()
        return [(k, 1.0) for k in range(len(group.patterns))] + [(k, share) for share in shares for k in slowed]

    def steps(self, t: int) -> list[tuple[int, int]]:
        """The start and length of each fixed step of period `t`; the horizon's last instant is one of no length."""
        horizon = self.problem.horizon
        breaks = self.copies.simulator.breaks(horizon.start + t * horizon.period).tolist()
        steps = [(begin, end - begin) for begin, end in itertools.pairwise(breaks)]
        if breaks[-1] == horizon.end:
            steps.append((horizon.end, 0))
        return steps

    def speeds(self, t: int, g: int) -> Floats:
        """(modes, drives of the group): the speed of each in period `t` if it runs."""
        if (t, g) not in self._speeds:
            group, time = self.groups[g], self.steps(t)[0][0]
            drives = [self.problem.drives[k] for k in group.drives]
            speeds = self._speeds[t, g] = np.tile(self._fastest(g), (len(self._modes[g]), 1))
            lifts = self._rate_rows(g) + len(drives)
            for mode, (pattern, share) in list(enumerate(self._modes[g]))[len(group.patterns) :]:
                volume = np.clip(self._about[t : t + 2, group.zone.tanks].mean(axis=0), *self._ends[g])
                idle, full = (self._steady(t, time, g, k, 0, volume).rows[lifts:, 0] for k in (0, pattern))
                for kind in group.kinds:
                    speeds[mode, kind] = _speed_for(drives[kind[0]], share, idle[kind[0]], full[kind[0]])
                    followed = self._followed if share == _FOLLOWS else None
                    if followed is not None and (own := followed[t, group.drives[kind]]).any():
                        speeds[mode, kind] = np.clip(own[own > 0].mean(), *drives[kind[0]].speed_range)
                if share == self._flows[0]:
                    self._until_it_lifts(t, g, mode, volume)
        return self._speeds[t, g]

    def _until_it_lifts(self, t: int, g: int, mode: int, volume: Floats) -> None:
        """Behind a bypass or a valve, a pump may do next to nothing at the speed that its lift when idle suggests."""
        (pattern, share), speeds, time = self._modes[g][mode], self._speeds[t, g], self.steps(t)[0][0]
        kw = slice(self._rate_rows(g), self._rate_rows(g) + speeds.shape[1])
        least_kw = share**3 / 2 * self._steady(t, time, g, pattern, 0, volume).rows[kw, 0]
        for _ in range(_SPEED_CORRECTIONS):
            if not (weak := self._steady(t, time, g, mode, 0, volume).rows[kw, 0] < least_kw).any():
                return
            for kind in (kind for kind in self.groups[g].kinds if weak[kind].any()):
                speeds[mode, kind] += (speeds[pattern, kind] - speeds[mode, kind]) / 3

    def valves_open(self, modes: Ints) -> Flags:
        """(periods, scheduled valves), for the (periods, groups) `modes`."""
        found = np.zeros(self._own.valves_open.shape, dtype=bool)
        for g, group in enumerate(self.groups):
            patterns = [self._modes[g][mode][0] for mode in modes[:, g]]
            found[:, group.zone.valves[group.valves]] = group.valves_open[patterns]
        return found

    def _rate_rows(self, g: int) -> int:
        """Under demand errors, the volumes' rates on the forecast are followed by those at the most demand."""
        return len(self.groups[g].zone.tanks) * (1 + self.copies.uncertain)

    def drive_kw(self, g: int) -> slice:
        """The rows of a table that hold the kW of the group's drives."""
        first = self.rates + self._rate_rows(g)
        return slice(first, first + len(self.groups[g].members))

    def _fastest(self, g: int) -> list[float]:
        drives = (self.problem.drives[k] for k in self.groups[g].drives)
        return [drive.speed_range[1] if self._flows else drive.own_speed for drive in drives]

    def summaries(self, about: Floats) -> list[list[Summary]]:
        """By period and group, from the tables nearest to the volumes `about`, which are by boundary."""
        return [[self._summary(t, g, about) for g in range(len(self.groups))] for t in range(len(about) - 1)]

    def _summary(self, t: int, g: int, about: Floats) -> Summary:
        group, tanks, period = self.groups[g], self.groups[g].zone.tanks, self.problem.horizon.period
        times, seconds = np.array(self.steps(t)).T
        modes, count, start = range(len(self._modes[g])), len(group.members), about[t, tanks]
        ahead = np.outer((times - times[0]) / period, about[t + 1, tanks] - start)
        # As (steps, modes, rows, 1 + tanks), by the volumes at the period's start.
        places = list(zip(times.tolist(), np.clip(start + ahead, *self._ends[g])))
        tables = np.array([[self._table(t, time, g, mode, volume) for mode in modes] for time, volume in places])
        tables += np.array([self._base(t, time, g, volume) for time, volume in places])[:, None]
        tables[..., 0] += np.einsum("smrk,sk->smr", tables[..., 1:], ahead)
        values = tables @ np.r_[1, start]
        total = np.tensordot(seconds, tables, axes=1)
        total[..., 0] += total[..., 1:] @ start
        fall = np.zeros((2, len(modes), len(self._span)))
        if self.copies.uncertain:
            rises = total[:, self.rates : self.rates + 2 * len(tanks), 0]
            fall[0][:, tanks] = rises[:, : len(tanks)] - rises[:, len(tanks) :]
        # Twice as calm as a step, since twin tanks that each close their whole gap would swap levels.
        total = self._calmed(total[:, : self.rates + len(tanks)], 2, start)
        kw, lift = values[..., self.drive_kw(g)], values[0, :, self.drive_kw(g).stop :][:, :count]
        margins = tables[:, :, -MARGINS:].swapaxes(0, 1).reshape(len(modes), len(times) * MARGINS, -1)
        worst = least_by_ruling_tank(margins, start)
        on, mean = group.patterns[[pattern for pattern, _ in self._modes[g]]], np.tensordot(seconds, kw, 1) / period
        drift = self.drift[group.drives] * mean
        rise = np.zeros((len(modes), len(self._span), 1 + len(tanks)))
        rise[:, tanks] = total[:, self.rates :]
        reserve_kw = self._reserve_kw(g, on, mean, lift)
        fall[1] = rise_per_kw(on, mean.sum(axis=1), rise @ np.r_[1, start]) * reserve_kw[:, 0].sum(axis=1)[:, None]
        return Summary(
            group.drives,
            group.kinds,
            on,
            usable=~(on & ~self.problem.available[t, group.drives]).any(axis=1),
            sums=self._by_all_tanks(total[:, self.sums], tanks),
            rise=self._by_all_tanks(rise, tanks),
            margin=self._by_all_tanks(worst, tanks),
            kw=np.stack([mean, kw.min(axis=0) - drift, kw.max(axis=0) + drift], axis=1),
            reserve_kw=reserve_kw,
            peak_kw=values[seconds > 0, :, self.peaks].max(axis=0),
            demand_fall=fall[0],
            reserve_fall=fall[1],
        )

    def _by_all_tanks(self, values: Floats, tanks: Ints) -> Floats:
        wide = np.zeros((*values.shape[:-1], 1 + len(self._span)))
        wide[..., np.r_[0, 1 + tanks]] = values
        return wide

    def _reserve_kw(self, g: int, on: Flags, kw: Floats, lift: Floats) -> Floats:
        reserve, drives = np.zeros((len(on), 2, on.shape[1])), self.groups[g].drives
        if self._flows and self.problem.responds:
            for mode, k in np.argwhere(on & self.copies.can_hold_power[drives]).tolist():
                least = self.copies.drive_limits[drives[k]].power_range(lift[mode, k])[0]
                reserve[mode, :, k] = kw[mode, k] - least, kw[self._modes[g][mode][0], k] - kw[mode, k]
        return _RESERVE_TRUSTED * np.maximum(reserve, 0)

    def _table(self, t: int, time: int, g: int, mode: int, volume: Floats) -> Floats:
        """The nearest table that there is for a mode while no tank is full."""
        table = self._known(t, time, g, mode, 0, any_reference=True).nearest(volume)
        return self._add(t, time, g, mode, 0, volume) if table is None else table

    def looked_up(self, t: int, time: int, g: int, modes: Ints, full: Ints, volume: Floats, most: int) -> Floats:
        """Group g's part in the step that starts at `time`, as (paths, rows), for paths that come in order of merit.

        The bits of `full` tell which of the group's tanks have shut their inlets. The best paths that have no table
        get up to `most` new ones, and so do those far from theirs. For the rest, full tanks are taken to spill.
        """
        near, x = np.clip(volume, *self._ends[g]), np.c_[np.ones(len(volume)), volume]
        lot, keys = pd.factorize(modes + len(self._modes[g]) * full)
        order = np.argsort(lot.astype(np.uint16) if len(keys) < 2**16 else lot, kind="stable")
        lots = np.split(order, np.cumsum(np.bincount(lot))[:-1])
        asked = [(t, time, g, int(modes[rows[0]]), int(full[rows[0]])) for rows in lots]
        distance, nearest = np.full(len(volume), np.inf), np.zeros(len(volume), dtype=np.int64)

        def measure(k: int, any_reference: bool = False) -> None:
            if (found := self._known(*asked[k], any_reference)).items:
                each = found.distances(near[lots[k]])
                nearest[lots[k]] = each.argmin(axis=1)
                distance[lots[k]] = each[np.arange(len(each)), nearest[lots[k]]]

        for k in range(len(lots)):
            measure(k)
        for far in (np.finfo(float).max, self.spacing / 2):
            for _ in range(most):
                if distance[path := (distance > far).argmax()] <= far:
                    break
                self._add(*asked[int(lot[path])], near[path])
                measure(lot[path])
        base = self._base(t, time, g, near[0])
        values = x @ base.T
        for k, rows in enumerate(lots):
            if np.isinf(distance[rows[0]]):
                measure(k, any_reference=True)
            known = self._known(*asked[k], any_reference=True).items or (self._table(*asked[k][:4], near[rows[0]]),)
            tables = np.array(known)
            if len(tables) > 1:
                values[rows] += np.einsum("prk,pk->pr", tables[nearest[rows]], x[rows])
            else:
                values[rows] += x[rows] @ tables[0].T
        self.work += len(lots) * OVERHEAD // 10
        return values

    def _known(self, t: int, time: int, g: int, mode: int, full: int, any_reference: bool = False) -> ByVolume[Floats]:
        others, found = self._tables.get((t, self.groups[g].zone.simulator.moment(time), g, mode, full), ([], None))
        if found is None or not (any_reference or others == self._others(t, g)):
            return ByVolume(self._ends[g][:0])
        return found

    def _others(self, t: int, g: int) -> list[int]:
        return [int(self.reference[t, h]) for h in self._peers[g] if h != g]

    def _add(self, t: int, time: int, g: int, mode: int, full: int, volume: Floats) -> Floats:
        """With several groups in a zone, only the differences between one group's modes mean anything."""
        table, usual = self._priced(t, time, g, mode, full, volume), int(self.reference[t, g])
        self.work += OVERHEAD // 3
        if others := self._others(t, g):
            shared = slice(self.rates + self._rate_rows(g))
            anchor = self._known(t, time, g, usual, 0, any_reference=True).nearest(volume)
            offset = 0 if anchor is None else anchor[shared]
            table[shared] -= self._priced(t, time, g, usual, 0, volume)[shared] - offset
        key = t, self.groups[g].zone.simulator.moment(time), g, mode, full
        self._tables[key] = others, self._known(t, time, g, mode, full).plus(volume, table)
        return table

    def _base(self, t: int, time: int, g: int, volume: Floats) -> Floats:
        """The first of a zone's several groups also carries what the zone does with each in its reference mode."""
        shared, peers, usual = slice(self.rates + self._rate_rows(g)), self._peers[g], self.reference[t].tolist()
        base = np.zeros((shared.stop + 2 * len(self.groups[g].members) + MARGINS, 1 + len(volume)))
        if len(peers) > 1 and g == peers[0]:
            base[shared] = self._priced(t, time, g, usual[g], 0, volume)[shared]
            base[shared] -= sum(self._table(t, time, h, usual[h], volume)[shared] for h in peers)
        return base

    def _priced(self, t: int, time: int, g: int, mode: int, full: int, volume: Floats) -> Floats:
        group, problem, solved = self.groups[g], self.problem, self._steady(t, time, g, mode, full, volume)
        accounts, step = self.copies.accounts, problem.horizon.step_at(np.array(time))
        per_second = accounts.weights[Measure.ENERGY][:, step] / 3600
        by_kw = np.concatenate([per_second, accounts.meters * accounts.windows[:, step, None]])
        table = np.concatenate([by_kw[:, group.zone.pumps] @ solved.pump_kw, solved.rows])
        table[self.sums] += accounts.weights[Measure.WATER][:, step, group.zone.water] @ solved.water
        # A pump that passes nothing costs nothing in EPANET, but is no way to run a station unless it can be stopped.
        pattern = self._modes[g][mode][0]
        stopped = bool(full) & self.copies.stops_when_full[group.drives]
        idling = group.patterns[pattern] * np.where(solved.stalled & ~stopped, 1, _IDLE_SHARE)
        unusual = group.valves_open[pattern] != self._usually_open[group.zone.valves[group.valves]]
        idling += _IDLE_SHARE * unusual.sum()
        prices = np.abs(per_second[COST, [problem.drives[k].index for k in group.drives]])
        table[COST, 0] += (idling * self.copies.most_kw[group.drives]) @ prices
        return self._calmed(table, problem.horizon.step, solved.volume)

    def _calmed(self, table: Floats, seconds: float, volume: Floats) -> Floats:
        """A table of values at `volume` and slopes, as an affine function whose slopes cannot overshoot in `seconds`.

        Between two tanks at one head the flow has an endless slope, which says nothing of what a real difference moves.
        """
        own = np.diagonal(table[..., self.rates : self.rates + len(volume), 1:], axis1=-2, axis2=-1)
        table[..., 1:] /= np.maximum(-seconds * own, 1)[..., None, :]
        table[..., 0] -= table[..., 1:] @ volume
        return table

    def _steady(self, t: int, time: int, g: int, mode: int, full: int, volume: Floats) -> Solved:
        """Times with the same demands and timetable share their steady states."""
        group, zone = self.groups[g], self.groups[g].zone
        speed, shut = np.zeros(len(zone.drives)), np.zeros(len(zone.tanks), dtype=bool)
        valves_open = np.zeros(len(zone.valves), dtype=bool)
        for h in self._peers[g]:
            pattern, share = self._modes[h][chosen := mode if h == g else self.reference[t, h]]
            running = self.speeds(t, h)[chosen] if share < 1 else self._fastest(h)
            speed[self.groups[h].members] = self.groups[h].patterns[pattern] * running
            valves_open[self.groups[h].valves] = self.groups[h].valves_open[pattern]
        shut[group.tanks] = [full >> bit & 1 for bit in range(group.tanks.sum())]
        network = self.problem.network
        conditions = zone.simulator.timetable.row(time), network.patterns.at(time).tobytes(), network.sigma_row(time)
        key = g, conditions, speed.tobytes(), valves_open.tobytes(), full
        found = self._solved.get(key) or ByVolume(volume[None][:0])
        if (solved := found.nearest(volume, self.spacing / 2)) is None:
            solved = self._solve(time, g, Orders.at_speed(speed, 0, valves_open), volume, shut)
            self._solved[key] = found.plus(volume, solved)
        return solved

    def _solve(self, time: int, g: int, orders: Orders, volume: Floats, shut: Flags) -> Solved:
        self.copies.deadline.remaining()
        self.work += OVERHEAD + len(self.groups[g].zone.junctions)
        like = self._peers[g][0], orders.on.tobytes() + shut.tobytes()
        guess = self._guesses.get(like) or self._guesses.get((like[0], b""))
        try:
            state, solved = self._solvers[g].solve(time, orders, volume, shut, guess)
        except HydraulicsError:
            self.failures += 1
            return self._solvers[g].unsolved(volume)
        self._guesses[like] = self._guesses[like[0], b""] = state
        return solved


def _speed_for(drive: Drive, share: float, idle_lift: float, full_lift: float) -> float:
    """The speed that gives about `share` of the flow at top speed, if friction goes as the square of the flow."""
    slowest, fastest = drive.speed_range
    points, heads = drive.law.sampled
    if slowest == fastest or full_lift <= 0:
        return slowest + share * (fastest - slowest)
    flow = share * fastest * np.interp(-full_lift / fastest**2, -heads, points)
    static = min(max(idle_lift, 0), full_lift)
    point = np.interp(-(static + (full_lift - static) * share**2) / flow**2, -heads / points**2, points)
    return float(np.clip(flow / point, slowest, fastest))
