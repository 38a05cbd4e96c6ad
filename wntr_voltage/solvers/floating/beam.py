"""Beam search: forward through the periods over all drives at once, on the tables of their modes."""

from __future__ import annotations

import functools
from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd

from ...arrays import Flags, Floats, Ints
from ...problem.accounts import COST
from ...problem.dispatch import POWER_IN_METRES
from ...problem.limit import SPARE
from ...problem.switching import LEFT, ON, WAIT, Switching
from ...problem.terms import Measure
from ...water.simulation import FILLS_TO_CHATTER, FULL
from .envelope import Envelope
from .merit import Merit
from .mode_cuts import best_case, cut_constants, cut_cost, cut_terms
from .modes import ModeTables, Summary
from .relaxation import Band, Relaxation
from .steady import FRAGILE, MARGINS

# Candidates that are stepped through a period, for each path that is kept.
_STEPPED = 4
# A tank's span is cut into at least this many cells.
_LEAST_CELLS = 12
# The power of all drives together is cut into this many.
_PEAK_CELLS = 20
# A key has a bit for each of this many tanks of a group. Any further ones are taken to spill when they are full.
_MOST_TANKS = 40
# Metres of doubt beyond which EPANET may well leave the simulator's levels by more than validation allows.
_MOST_DOUBT = 0.01
# Metres added to the final levels in choosing the winners, since the tables err a little either way.
_ALLOWANCES = (0.0, -0.003, 0.003, -0.01, 0.01, -0.03, 0.03, 0.1)


@dataclass(frozen=True)
class Pass:
    """The settings of one search.

    `width` paths are kept, one for each cell of stores; cells are sized so that about `crowd` times as many are
    filled. `pull` is the penalty for being a whole tank from the target, as a share of that water's worth, and
    `thrift` the one for using a start early, as a share of the cost. `new_tables` caps the tables that a
    group may add for one instant. Paths that have at least `starts` left of a pump are not told apart by how many.
    Without `fills`, only the tanks that must may fill. With `slack`, a path may end short of its final levels by that
    share of a period's pumping, and pays what the water is worth: the polish will make it up.
    """

    width: int
    crowd: float = 1.5
    pull: float = 0.3
    thrift: float = 0.002
    new_tables: int = 24
    starts: int = 9
    fills: bool = True
    slack: float = 0.0


@dataclass(frozen=True)
class Winner:
    """A whole path: its modes by period and group, the drives' speeds, and what the tables make of it."""

    modes: Ints
    speed: Floats
    stores: Floats
    cost: float
    missed: float


@dataclass
class _Paths:
    """A row for each path. `totals` is by account. `doubt` is how far EPANET's rounding may have moved each store.

    While the groups choose in turn, `ahead` and `outlay` estimate the stores at the end of
    the period and its cost, and `cuts` holds their `cut_terms`.
    """

    store: Floats
    doubt: Floats
    totals: Floats
    missed: Floats
    peak_kw: Floats
    switches: Ints
    parent: Ints
    modes: Ints
    ahead: Floats
    outlay: Floats
    cuts: Floats

    def __getitem__(self, rows: Ints) -> _Paths:
        return _Paths(*(getattr(self, field.name).take(rows, axis=0) for field in fields(self)))


class Beam:
    """One pass. Paths rank by their cost, less the worth of their water, plus what draws them towards the guide's."""

    def __init__(
        self,
        merit: Merit,
        tables: ModeTables,
        summaries: list[list[Summary]],
        guide: Relaxation,
        band: Band,
        may_fill: Flags,
        settings: Pass,
    ) -> None:
        self._merit, self._tables, self._summaries, self._guide = merit, tables, summaries, guide
        self._may_fill, self._settings = may_fill, settings
        problem = self._problem = merit.problem
        self._accounts = merit.copies.accounts
        rise = np.max([np.ptp(group.rise @ np.r_[1, guide.stores[-2]], axis=0) for group in summaries[-1]], axis=0)
        self._slack = settings.slack * rise
        band = self._band = replace(band, final=band.final - self._slack)
        self._switching, self._penalty = Switching(problem), merit.penalty * merit.cost_scale
        tanks = problem.network.tanks
        self._span = np.array([tank.max_level - tank.min_level for tank in tanks])
        self._area = np.array([tank.area for tank in tanks])
        self._spills = np.array([tank.overflows for tank in tanks], dtype=bool)
        self._high = band.high
        worth = np.median(np.abs(guide.worth[1:]), axis=0) * self._span
        share = self._area * self._span / (self._area @ self._span or 1)
        self._pull = settings.pull * np.clip(worth, *np.outer((0.05, 1), share * merit.cost_scale)) / self._span**2
        kinds = [group.drives[kind] for group in tables.groups for kind in group.kinds]
        counted = [kind for kind in kinds if self._switching.counted[kind].all()]
        self._envelope = Envelope(problem, summaries, guide.stores, band, counted)
        self._least_ahead = _least_ahead(summaries, guide.stores)
        random = np.random.default_rng(0)
        self._store_hash = random.integers(2**62, size=len(tanks))
        self._switch_hash = random.integers(2**62, size=len(problem.drives))
        for kind in kinds:
            self._switch_hash[kind] = self._switch_hash[kind[0]]
        self._totals_hash = random.integers(2**62, size=self._accounts.count - 1 + len(self._accounts.peak_prices))
        # A pump's state tells paths apart if it limits what the pump may do next, or what that costs.
        self._state_matters = self._switching.matters | self._accounts.weights[Measure.STARTS].any(axis=(0, 1))
        self._cells = 40.0
        self.complete = True

    def winners(self, count: int) -> list[Winner]:
        """Up to `count` different paths, the most promising first."""
        problem, groups, one = self._problem, len(self._tables.groups), np.zeros(1)
        store, modes = problem.network.stores(problem.start_level)[None], np.zeros((1, groups), dtype=np.int16)
        doubt, switches = np.full(store.shape, FULL), self._switching.first
        totals, peak_kw = np.zeros((1, self._accounts.count)), self._accounts.paid_kw[None]
        paths = _Paths(store, doubt, totals, one, peak_kw, switches, one.astype(int), modes, store, one, one)
        trail = []
        for t in range(problem.horizon.periods):
            self._merit.deadline.remaining()
            paths = self._stepped(t, self._expanded(t, paths))
            if t < problem.horizon.periods - 1:
                paths = paths[self._survivors(t, paths)]
            trail.append((paths.parent, paths.modes, paths.switches[:, ON] > 0, paths.store))
        cost = paths.totals[:, COST] + self._accounts.peak_cost(paths.peak_kw)
        paths.missed += np.maximum(SPARE / 2 - self._accounts.budget_margins(paths.totals), 0).sum(axis=1)
        cost += np.clip(self._band.final + self._slack - paths.store, 0, self._slack) @ np.abs(self._guide.worth[-1])
        missed = [
            paths.missed + np.maximum(self._band.final + more - paths.store, 0).sum(axis=1) for more in _ALLOWANCES
        ]
        best = np.array([np.argsort(cost + self._penalty * each, kind="stable")[:count] for each in missed])
        found = []
        for last in list(dict.fromkeys(best.T.ravel().tolist()))[:count]:
            row, modes, speed = last, np.zeros((len(trail), groups), dtype=np.int64), np.zeros(problem.available.shape)
            stores = np.tile(store, (len(trail) + 1, 1))
            for t, (parent, chosen, on, after) in reversed(list(enumerate(trail))):
                modes[t], stores[t + 1] = chosen[row], after[row]
                for g, group in enumerate(self._tables.groups):
                    speed[t, group.drives] = self._tables.speeds(t, g)[modes[t, g]] * on[row, group.drives]
                row = parent[row]
            found.append(Winner(modes, speed, stores, float(cost[last]), float(missed[0][last])))
        return found

    def _expanded(self, t: int, paths: _Paths) -> _Paths:
        """Each group chooses in turn, while those that have yet to are expected to do as in the relaxation."""
        period, shares, about = self._summaries[t], self._guide.shares[t], np.r_[1, self._guide.stores[t]]
        usual = [np.tensordot(share, group.rise, 1) for share, group in zip(shares, period)]
        effects = [(group.rise - mean) @ about for group, mean in zip(period, usual)]
        extremes = np.array(
            [[f(e[group.usable], axis=0) for f in (np.min, np.max)] for e, group in zip(effects, period)]
        )
        terms = [cut_terms(self._merit, t, group) for group in period]
        x = np.c_[np.ones(len(paths.store)), paths.store]
        paths.parent, paths.outlay = np.arange(len(x)), np.zeros(len(x))
        paths.ahead = paths.store + x @ np.sum(usual, axis=0).T
        paths.cuts = np.tile(cut_constants(self._merit, t) + sum(map(best_case, terms)), (len(x), 1, 1))
        for g, (group, summary) in enumerate(zip(self._tables.groups, period)):
            state = paths.switches[:, :, group.drives]
            on = self._switching.assigned(state, summary.on, group.kinds)
            rows, modes = np.nonzero(self._switching.allows(t, state[:, None], on, group.drives) & summary.usable)
            outlay = x @ (self._guide.prices @ summary.sums).T + self._penalty * np.maximum(-(x @ summary.margin.T), 0)
            paths = paths[rows]
            paths.switches[:, :, group.drives] = self._switching.after(state[rows], on[rows, modes], group.drives)
            started = on[rows, modes] & (state[rows, ON] == 0)
            paths.totals += started @ self._accounts.weights[Measure.STARTS][:, t, group.drives].T
            paths.modes[:, g] = modes
            paths.ahead += effects[g][modes]
            paths.outlay += outlay[paths.parent, modes]
            paths.cuts += terms[g][modes] - best_case(terms[g])
            if len(rows) > (most := _STEPPED * self._settings.width) or g == len(period) - 1:
                reserve, missed = cut_cost(paths.cuts)
                low, high = (paths.ahead + each for each in extremes[g + 1 :].sum(axis=0))
                missed += np.maximum(low - self._high[t + 1], 0) @ ~self._may_fill
                ahead, high = (np.minimum(each, self._merit.copies.brim) for each in (paths.ahead, high))
                rank = self._rank(t, paths, ahead, high) + paths.outlay + reserve + self._penalty * missed
                if len(rows) > most:
                    self.complete = False
                    paths = paths[self._best_of_each_cell(paths, paths.ahead, rank, 2 * self._cells)[:most]]
                else:
                    paths = paths[np.argsort(rank, kind="stable")]
        return paths

    def _stepped(self, t: int, paths: _Paths) -> _Paths:
        """Run the period as the simulator does, step by step and from one tank that fills to the next."""
        store, top, count = paths.store, self._merit.copies.brim, len(paths.store)
        below, above, worst = np.zeros_like(store), np.zeros_like(store), np.zeros(count)
        low, copies = self._band.floor[t + 1], self._merit.copies
        bottom = np.where(copies.empty_seconds[t] > 0, copies.empty_at, -np.inf)
        for time, seconds in self._tables.steps(t):
            rows, left, fills = np.arange(count), np.full(count, float(seconds)), np.zeros(store.shape, dtype=np.int8)
            lag = np.zeros(store.shape)
            while len(rows):
                now = store[rows]
                chatters = (fills > 1) & (fills.max(axis=1, initial=0) >= FILLS_TO_CHATTER)[:, None]
                full = self._may_fill & (now >= top - FULL) | chatters
                sums, kw, rate, missed = self._looked_up(t, time, paths.modes[rows], now, full & ~self._spills)
                filling = self._may_fill & ~full & (rate > 0)
                until = np.divide(top - now, rate, out=np.full(now.shape, np.inf), where=filling)
                duration = np.minimum(left, until.min(axis=1, initial=np.inf))
                now += rate * duration[:, None]
                now = np.maximum(now, bottom)
                filled = until <= duration[:, None] + 1
                store[rows] = np.where(filled | self._may_fill & (now > top), top, now)
                paths.totals[rows] += sums * duration[:, None]
                paths.peak_kw[rows] = np.maximum(paths.peak_kw[rows], kw * (seconds > 0))
                # A tank that drains faster than it fills turns a small error in its level into a larger one.
                doubt = paths.doubt[rows] = np.where(lag > 0, lag * np.abs(rate), paths.doubt[rows])
                lag = np.divide(doubt + 0.5 * rate, rate, out=np.zeros(now.shape), where=filled)
                worst[rows] = np.maximum(worst[rows], missed + FRAGILE * (chatters | (doubt > _MOST_DOUBT)).any(axis=1))
                going = left - duration > 0.5
                rows, left, fills, lag = rows[going], (left - duration)[going], (fills + filled)[going], lag[going]
            below, above = np.maximum(below, low - store), np.maximum(above, store - self._high[t + 1])
        reserve, missed = cut_cost(paths.cuts)
        paths.totals[:, COST] += reserve
        paths.missed += missed + worst + below.sum(axis=1) + above.sum(axis=1)
        return paths

    def _looked_up(
        self, t: int, time: int, modes: Ints, store: Floats, shut: Flags
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """The accounts' rates, the peaks' kW, the stores' rates and what is missed, for paths in order of merit."""
        tables = self._tables
        billed, rate, missed = np.zeros((len(store), tables.rates)), np.zeros_like(store), np.zeros(len(store))
        for g, group in enumerate(tables.groups):
            tanks = group.zone.tanks
            flags = shut[:, tanks[group.tanks][:_MOST_TANKS]]
            full = flags @ (1 << np.arange(flags.shape[1]))
            values = tables.looked_up(t, time, g, modes[:, g], full, store[:, tanks], self._settings.new_tables)
            billed += values[:, : tables.rates]
            rate[:, tanks] += values[:, tables.rates : tables.rates + len(tanks)]
            missed += np.maximum(SPARE / 2 - functools.reduce(np.minimum, values.T[-MARGINS:]), 0)
        return billed[:, tables.sums], billed[:, tables.peaks], rate, missed

    def _rank(self, t: int, paths: _Paths, store: Floats, at_best: Floats) -> Floats:
        guide, periods = self._guide, len(self._summaries)
        out_of_reach = self._envelope.out_of_reach(t + 1, at_best, paths.switches)
        out_of_reach += np.maximum(-self._accounts.budget_margins(paths.totals + self._least_ahead[t + 1]), 0).sum(
            axis=1
        )
        rank = paths.totals @ guide.prices + self._penalty * (paths.missed + out_of_reach) - store @ guide.worth[t + 1]
        rank += (store - guide.stores[t + 1]) ** 2 @ self._pull
        rank += self._accounts.peak_cost(np.maximum(paths.peak_kw, guide.peak_kw))
        if (counted := self._switching.counted).any():
            due = self._switching.first[0, LEFT, counted] * (1 - (t + 1) / periods)
            early = np.maximum(due - paths.switches[:, LEFT, counted], 0)
            rank += self._settings.thrift * self._merit.cost_scale * (early**2).sum(axis=1)
        return rank

    def _survivors(self, t: int, paths: _Paths) -> Ints:
        best = self._best_of_each_cell(paths, paths.store, self._rank(t, paths, paths.store, paths.store), self._cells)
        wanted, sound = self._settings.crowd * self._settings.width, (paths.missed[best] <= paths.missed.min()).sum()
        self._cells = float(np.clip(self._cells * np.clip(wanted / max(sound, 1), 0.5, 2) ** 0.5, _LEAST_CELLS, 2000))
        self.complete &= len(best) <= self._settings.width and self._cells >= 40
        return best[: self._settings.width]

    def _best_of_each_cell(self, paths: _Paths, store: Floats, rank: Floats, cells: float) -> Ints:
        """In order of rank. Paths share a cell if they hold about as much water and are as free to switch."""
        key = (store * (cells / self._span)).astype(np.int64) @ self._store_hash
        if (matters := self._state_matters).any():
            state = paths.switches[:, :, matters].astype(np.int64)
            code = (
                np.minimum(state[:, LEFT], self._settings.starts) * 2**16 + state[:, WAIT] * 2 + state[:, ON]
            ) * 0x2545F4914F6CDD1D
            key += (code ^ code >> 29) @ self._switch_hash[matters]
        if len(self._totals_hash):
            budgets = self._accounts.budget_margins(paths.totals) / POWER_IN_METRES * cells
            peaks = paths.peak_kw / self._merit.copies.most_kw.sum() * _PEAK_CELLS
            key += np.c_[budgets, peaks].astype(np.int64) @ self._totals_hash
        order = np.argsort(rank)
        return order[~pd.Index(key[order]).duplicated()]


def _least_ahead(summaries: list[list[Summary]], stores: Floats) -> Floats:
    """(boundaries, accounts): the least that the periods from there on add, at about these `stores`."""
    least = np.zeros((len(stores), summaries[0][0].sums.shape[1]))
    for t in reversed(range(len(summaries))):
        least[t] = least[t + 1]
        for group in summaries[t]:
            least[t] += (group.sums[group.usable] @ np.r_[1, stores[t]]).min(axis=0)
    return least
