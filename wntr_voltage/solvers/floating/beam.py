"""Beam search: forward through the periods over all drives at once, on the tables of their modes."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from ...arrays import Flags, Floats, Ints
from ...problem.accounts import COST
from ...problem.limit import SPARE
from ...problem.switching import LEFT, ON, Switching
from ...problem.terms import Measure
from ...water.duals import FAR
from ...water.simulation import FULL
from ..solution import LOWER
from .band import Band
from .cells import Cells
from .envelope import Envelope
from .merit import Merit
from .mode_cuts import best_case, by_drift, cut_constants, cut_cost, cut_terms, share_down
from .modes import ModeTables
from .paths import Paths, Stepper
from .period_summary import Summary
from .relaxation import Relaxation

# Choices that are stepped through a period, for each path that is kept.
_STEPPED = 4
# A tank's span is cut into so many cells: at first, at the least and at the most.
_FIRST_CELLS, _LEAST_CELLS, _MOST_CELLS = 40.0, 12, 2000
# Cells are sized so that about this many are filled for each path that is kept.
_CROWD = 1.5
# The penalty for using a start early, as a share of the cost. Without it, paths spend their starts by noon.
_THRIFT = 0.002
# Metres added to the final levels in choosing the winners, since the tables err a little either way.
_ALLOWANCES = (0.0, -0.003, 0.003, -0.01, 0.01, -0.03, 0.03, 0.1)


@dataclass(frozen=True)
class Pass:
    """`width` paths are kept. `new_tables` caps the tables that a group may add for one instant.

    `pull` is the penalty for being a whole tank from the relaxation's level, as a share of that water's worth. With
    `slack`, a path may end short of its final levels by that share of a period's pumping, and pays what the water is
    worth: the polish will make it up.
    """

    width: int
    new_tables: int
    pull: float
    slack: float


@dataclass(frozen=True)
class Winner:
    """A whole path: its modes by period and group, the drives' speeds, and what the tables make of it."""

    modes: Ints
    speed: Floats
    valves_open: Flags
    volumes: Floats
    cost: float
    missed: float


@dataclass
class _Choices:
    """A row for each way in which a path, the `parent`, may go through a period.

    While the groups choose in turn, `ahead` estimates the volumes at its end, and `outlay` its cost. `totals` counts
    its starts, and `cuts` holds the `cut_terms`. `reserve_fall` adds up that of the modes.
    """

    parent: Ints
    modes: Ints
    switches: Ints
    totals: Floats
    ahead: Floats
    outlay: Floats
    cuts: Floats
    reserve_fall: Floats

    def __getitem__(self, rows: Ints) -> _Choices:
        return _Choices(*(getattr(self, field.name).take(rows, axis=0) for field in fields(self)))


class _Footprint(NamedTuple):
    """What is kept of one period's paths, to trace the winners back."""

    parent: Ints
    modes: Ints
    on: Flags
    volume: Floats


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
        self._merit, self._problem, self._accounts = merit, merit.problem, merit.copies.accounts
        self._tables, self._summaries, self._guide = tables, summaries, guide
        self._width = settings.width
        self._switching, self._penalty = Switching(merit.problem), merit.penalty * merit.cost_scale
        last_rises = [np.ptp(group.rise @ np.r_[1, guide.volumes[-2]], axis=0) for group in summaries[-1]]
        self._slack = settings.slack * np.max(last_rises, axis=0)
        self._band = replace(band, final=band.final - self._slack)
        self._pull = settings.pull * self._worth_of_a_whole_tank()
        kinds = [group.drives[kind] for group in tables.groups for kind in group.kinds]
        counted = [kind for kind in kinds if self._switching.counted[kind].all()]
        floor = np.maximum(band.floor, _for_pressure(summaries, guide))
        on_schedule = replace(self._band, floor=floor + guide.below)
        self._envelope = Envelope(merit.problem, summaries, guide.volumes, on_schedule, counted)
        self._least_ahead = _least_ahead(summaries, guide.volumes)
        self._stepper = Stepper(merit, tables, self._band, may_fill, settings.new_tables)
        self._cells, self._cell_count = Cells(merit, tables.groups, self._switching), _FIRST_CELLS
        # Whether no path has been dropped for want of width.
        self.complete = True

    def _worth_of_a_whole_tank(self) -> Floats:
        """Over the square of its span. It lies between a twentieth and the whole of the tank's share of the cost."""
        span = self._problem.network.tank_spans
        m3 = self._problem.network.tank_areas * span
        share_of_cost = self._merit.cost_scale * m3 / (m3.sum() or 1)
        worth = np.median(np.abs(self._guide.worth[1:]), axis=0) * span
        return np.clip(worth, 0.05 * share_of_cost, share_of_cost) / span**2

    def winners(self, count: int) -> list[Winner]:
        """Up to `count` different paths, the most promising first."""
        problem, accounts = self._problem, self._accounts
        start = problem.network.volumes(problem.start_level)
        volumes = np.tile(start, (1, len(self._stepper.sides), 1))
        totals, peak_kw = np.zeros((1, accounts.count)), accounts.paid_kw[None]
        paths = Paths(volumes, np.full(volumes.shape, FULL), totals, peak_kw, np.zeros(1), self._switching.first)
        trail = []
        for t in range(problem.horizon.periods):
            self._merit.deadline.remaining()
            choices = self._choices(t, paths)
            paths = self._stepped(t, paths, choices)
            if t < problem.horizon.periods - 1:
                survivors = self._survivors(t, paths)
                paths, choices = paths[survivors], choices[survivors]
            trail.append(_Footprint(choices.parent, choices.modes, paths.switches[:, ON] > 0, paths.volume))

        made_up = np.clip(self._band.final + self._slack - paths.volume, 0, self._slack)
        cost = paths.totals[:, COST] + accounts.peak_cost(paths.peak_kw) + made_up @ np.abs(self._guide.worth[-1])
        paths.missed += np.maximum(SPARE / 2 - accounts.budget_margins(paths.totals), 0).sum(axis=1)
        short = self._band.final - paths.volume
        missed = [paths.missed + np.maximum(short + allowance, 0).sum(axis=1) for allowance in _ALLOWANCES]
        best = np.array([np.argsort(cost + self._penalty * each, kind="stable")[:count] for each in missed])
        in_turn = list(dict.fromkeys(best.T.ravel().tolist()))[:count]
        return [Winner(*self._traced(trail, row), float(cost[row]), float(missed[0][row])) for row in in_turn]

    def _traced(self, trail: list[_Footprint], row: int) -> tuple[Ints, Floats, Flags, Floats]:
        """The modes, speeds, open valves and volumes of the path that ends in `row`."""
        problem, groups = self._problem, self._tables.groups
        modes, speed = np.zeros((len(trail), len(groups)), dtype=np.int64), np.zeros(problem.available.shape)
        volumes = np.tile(problem.network.volumes(problem.start_level), (len(trail) + 1, 1))
        for t, footprint in reversed(list(enumerate(trail))):
            modes[t], volumes[t + 1] = footprint.modes[row], footprint.volume[row]
            for g, group in enumerate(groups):
                speed[t, group.drives] = self._tables.speeds(t, g)[modes[t, g]] * footprint.on[row, group.drives]
            row = footprint.parent[row]
        return modes, speed, self._tables.valves_open(modes), volumes

    def _choices(self, t: int, paths: Paths) -> _Choices:
        """The most promising, in order. Each group chooses in turn, while the later ones do as in the relaxation."""
        period, about = self._summaries[t], np.r_[1, self._guide.volumes[t]]
        usual = [np.tensordot(share, group.rise, 1) for share, group in zip(self._guide.shares[t], period)]
        effects = [(group.rise - mean) @ about for group, mean in zip(period, usual)]
        least_effects = np.array([effect[group.usable].min(axis=0) for effect, group in zip(effects, period)])
        most_effects = np.array([effect[group.usable].max(axis=0) for effect, group in zip(effects, period)])
        terms = [cut_terms(self._merit, t, group) for group in period]
        count = len(paths.missed)
        x = np.c_[np.ones(count), paths.volume]
        choices = _Choices(
            parent=np.arange(count),
            modes=np.zeros((count, len(period)), dtype=np.int16),
            switches=paths.switches,
            totals=paths.totals,
            ahead=paths.volume + x @ np.sum(usual, axis=0).T,
            outlay=self._standing(t, paths),
            cuts=np.tile(cut_constants(self._merit, t) + sum(map(best_case, terms)), (count, 1, 1)),
            reserve_fall=np.zeros(paths.volume.shape if self._tables.slowed else (count, 0)),
        )
        most = _STEPPED * self._width
        for g, group in enumerate(period):
            choices = self._with_each_mode(t, g, choices)
            modes = choices.modes[:, g]
            missed = np.maximum(-(group.margin.swapaxes(0, 1) @ x.T).min(axis=0), 0)
            outlay = x @ (self._guide.prices @ group.sums).T + self._penalty * missed.T
            choices.outlay += outlay[choices.parent, modes]
            choices.ahead += effects[g].take(modes, axis=0)
            choices.cuts += (terms[g] - best_case(terms[g])).take(modes, axis=0)
            if self._tables.slowed:
                choices.reserve_fall += group.reserve_fall.take(modes, axis=0)
            if len(modes) <= most and g < len(period) - 1:
                continue
            rank = self._promise(t, choices, least_effects[g + 1 :].sum(axis=0), most_effects[g + 1 :].sum(axis=0))
            if len(modes) <= most:
                choices = choices[np.argsort(rank, kind="stable")]
            else:
                self.complete = False
                state = choices.ahead, choices.totals, paths.peak_kw[choices.parent], choices.switches
                choices = choices[self._cells.best_of_each(rank, *state, 2 * self._cell_count)[:most]]
        return choices

    def _with_each_mode(self, t: int, g: int, choices: _Choices) -> _Choices:
        """Each choice with each mode of group `g` that the limits on switching allow."""
        group, switching = self._summaries[t][g], self._switching
        # Few of the choices differ in the state of this group's pumps.
        state = np.ascontiguousarray(choices.switches[:, :, group.drives])
        _, first, alike = np.unique(state.reshape(len(state), -1).view(f"V{state[0].nbytes}")[:, 0], True, True)
        state = state[first]
        on = switching.assigned(state, group.on, group.kinds)
        allowed = switching.allows(t, state[:, None], on, group.drives) & group.usable
        state, on = state.repeat(len(group.on), axis=0), on.reshape(-1, len(group.drives))
        after = switching.after(state, on, group.drives)
        starts = (on & (state[:, ON] == 0)) @ self._accounts.weights[Measure.STARTS][:, t, group.drives].T

        rows, modes = np.nonzero(allowed[alike])
        outcome = alike[rows] * len(group.on) + modes
        choices = choices[rows]
        choices.modes[:, g] = modes
        choices.switches[:, :, group.drives] = after.take(outcome, axis=0)
        choices.totals += starts.take(outcome, axis=0)
        return choices

    def _stepped(self, t: int, paths: Paths, choices: _Choices) -> Paths:
        paths = replace(paths[choices.parent], switches=choices.switches, totals=choices.totals)
        reserve_fall = np.zeros(paths.volume.shape)
        if self._tables.slowed:
            reserve_fall = choices.reserve_fall * share_down(self._merit, t, choices.cuts)[:, None]
        least, most = self._stepper.run(t, paths, choices.modes, reserve_fall)
        if len(self._merit.cuts[t].constant):
            # A full tank throttles a pump, which the cuts feel as drift.
            for g, group in enumerate(self._summaries[t]):
                _, usual_least, usual_most = group.kw[choices.modes[:, g]].swapaxes(0, 1)
                down, up = usual_least - least[:, group.drives], most[:, group.drives] - usual_most
                choices.cuts[:, 0] += by_drift(self._merit, t, group, np.maximum(down, 0), np.maximum(up, 0))
        reserve_cost, missed = cut_cost(choices.cuts)
        paths.totals[:, COST] += reserve_cost
        paths.missed += missed
        return paths

    def _survivors(self, t: int, paths: Paths) -> Ints:
        """The best of each cell. The cells then grow or shrink, so that about the right number are filled."""
        rank = self._standing(t, paths) + self._outlook(t, paths.totals, paths.switches, paths.volume, paths.volume)
        best = self._cells.best_of_each(
            rank, paths.volume, paths.totals, paths.peak_kw, paths.switches, self._cell_count
        )
        filled = max((paths.missed[best] <= paths.missed.min()).sum(), 1)
        growth = np.clip(_CROWD * self._width / filled, 0.5, 2) ** 0.5
        self._cell_count = float(np.clip(self._cell_count * growth, _LEAST_CELLS, _MOST_CELLS))
        self.complete &= len(best) <= self._width and self._cell_count >= _FIRST_CELLS
        return best[: self._width]

    def _standing(self, t: int, paths: Paths) -> Floats:
        """The part of a rank that no choice takes back: misses, peaks, and the room that responses take."""
        rank = self._penalty * paths.missed + self._accounts.peak_cost(np.maximum(paths.peak_kw, self._guide.peak_kw))
        if len(self._stepper.sides) > 1:
            rank += (paths.volume - paths.volumes[:, LOWER]) @ self._guide.price_below[t + 1]
        return rank

    def _promise(self, t: int, choices: _Choices, least_more: Floats, most_more: Floats) -> Floats:
        """The rank to expect, where the groups that have yet to choose may add so much to the volumes."""
        reserve_cost, missed = cut_cost(choices.cuts)
        if self._tables.slowed:
            room = choices.reserve_fall @ self._guide.price_below[t + 1]
            reserve_cost += share_down(self._merit, t, choices.cuts) * room
        brim, high = self._merit.copies.brim, self._band.high[t + 1]
        if (high < brim).any():
            missed += np.maximum(choices.ahead + least_more - high, 0) @ (high < brim)
        expected, at_best = np.minimum(choices.ahead, brim), np.minimum(choices.ahead + most_more, brim)
        outlook = self._outlook(t, choices.totals, choices.switches, expected, at_best)
        return choices.outlay + reserve_cost + self._penalty * missed + outlook

    def _outlook(self, t: int, totals: Floats, switches: Ints, volume: Floats, at_best: Floats) -> Floats:
        """What has been spent by the end of period `t`, and what the water and the starts in hand bode for the rest."""
        guide = self._guide
        out_of_reach = self._envelope.out_of_reach(t + 1, at_best, switches)
        if self._accounts.budgets:
            out_of_reach += np.maximum(-self._accounts.budget_margins(totals + self._least_ahead[t + 1]), 0).sum(axis=1)
        rank = totals @ guide.prices - volume @ guide.worth[t + 1] + self._penalty * out_of_reach
        rank += (volume - guide.volumes[t + 1]) ** 2 @ self._pull
        for k in np.flatnonzero(self._switching.counted):
            due = self._switching.first[0, LEFT, k] * (1 - (t + 1) / len(self._summaries))
            rank += _THRIFT * self._merit.cost_scale * np.maximum(due - switches[:, LEFT, k], 0) ** 2
        return rank


def _for_pressure(summaries: list[list[Summary]], guide: Relaxation) -> Floats:
    """(boundaries, tanks): how low each tank may go alone before the guide's modes miss a limit, such as a pressure."""
    lower = guide.volumes - guide.below
    spare = np.full(lower.shape, FAR)
    for t, period in enumerate(summaries):
        for group, shares in zip(period, guide.shares[t]):
            slopes, margin = group.margin[..., 1:], group.margin @ np.r_[1, lower[t]]
            rules = (slopes > 0) & (slopes == np.abs(slopes).max(axis=-1, keepdims=True, initial=0))
            room = np.divide(margin[..., None], slopes, out=np.full(slopes.shape, FAR), where=rules).min(axis=1)
            spare[t] = np.minimum(spare[t], shares @ np.minimum(room, FAR))
    return lower - np.maximum(spare, 0)


def _least_ahead(summaries: list[list[Summary]], volumes: Floats) -> Floats:
    """(boundaries, accounts): the least that the periods from there on add, at about these `volumes`."""
    least = np.zeros((len(volumes), summaries[0][0].sums.shape[1]))
    for t in reversed(range(len(summaries))):
        least[t] = least[t + 1]
        for group in summaries[t]:
            least[t] += (group.sums[group.usable] @ np.r_[1, volumes[t]]).min(axis=0)
    return least
