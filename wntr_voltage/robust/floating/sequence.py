"""Dynamic programming over the periods, for one station of pumps that are only on or off.

Branch and bound is slow on such a station: its pumps are alike, and limits on starts make the relaxation weak.
"""

from __future__ import annotations

import numpy as np

from ...arrays import Flags, Floats, Ints
from ..problem import Problem
from .copies import SPARE, Point
from .step import Option, Stepper

# Paths kept for each way in which the station can run.
_BEAM = 1000
_ROWS = 32


class _Switches:
    """The state of max_starts, min_run and min_rest along each path, as (paths, drives) arrays.

    `wait` counts the periods for which a pump must stay as it is, and `left` the starts that it has left.
    """

    def __init__(self, problem: Problem) -> None:
        connections = [drive.connection for drive in problem.drives]
        self.run, self.rest = np.ceil(
            np.array([(c.min_run, c.min_rest) for c in connections]).T / problem.horizon.period
        )
        self.counted = np.array([c.max_starts is not None for c in connections])
        self.on, self.wait = problem.history[:1], np.zeros((1, len(connections)), dtype=np.int64)
        self.left = np.array([[c.max_starts or 0 for c in connections]])
        for row in problem.history[1:]:
            self.follow(np.zeros(1, dtype=np.int64), row[None])
        self._alike = _alike(problem)

    def allows(self, on: Flags) -> Flags:
        return ~(((on != self.on) & (self.wait > 0)) | (on & ~self.on & self.counted & (self.left <= 0))).any(axis=1)

    def follow(self, parents: Ints, on: Flags) -> None:
        before = self.on[parents]
        wait = np.where(on == before, self.wait[parents], np.where(on, self.run, self.rest))
        self.left = self.left[parents] - (on & ~before & self.counted)
        self.on, self.wait = on, np.maximum(wait - 1, 0).astype(np.int64)

    def keep(self, paths: Ints) -> None:
        self.on, self.wait, self.left = self.on[paths], self.wait[paths], self.left[paths]

    def classes(self) -> Ints:
        """The same number for paths whose pumps have the same freedom, whichever of the identical pumps has which."""
        matters = self.counted | (self.run > 1) | (self.rest > 1)
        state = ((np.maximum(self.left, 0) * (self.wait.max() + 1) + self.wait) * 2 + self.on) * matters
        for group in self._alike:
            state[:, group] = np.sort(state[:, group], axis=1)
        state = state[:, np.ptp(state, axis=0) > 0]
        return np.unique(state @ (state.max(initial=0) + 1) ** np.arange(state.shape[1]), return_inverse=True)[1]


def _alike(problem: Problem) -> list[list[int]]:
    network = problem.network
    groups: dict[tuple[object, ...], list[int]] = {}
    for k, drive in enumerate(problem.drives):
        pump, link = drive.law.pump, network.first_pump + drive.index
        curves = (pump.head_curve, pump.efficiency_curve, pump.hydraulic_kw, problem.tariff.energy[:, drive.index])
        key = network.start[link], network.end[link], repr((drive.connection, drive.speed_range, drive.interlocks))
        groups.setdefault((*key, *(str(np.asarray(curve).tolist()) for curve in curves)), []).append(k)
    return list(groups.values())


def cheapest_sequences(stepper: Stepper, point: Point, options: list[Option], hope: float, count: int) -> list[Flags]:
    """The `count` best on/off tables if each option's period is linear in the stores, and limits are eased by `hope`.

    Paths that hold about as much water and have the same freedom to switch are merged into the cheapest.
    """
    problem = stepper.copies.problem
    area = np.array([tank.area for tank in problem.network.tanks])
    top = np.where(problem.may_fill, [tank.max_level for tank in problem.network.tanks], np.inf)
    penalty, charge = stepper.penalty * stepper.cost_scale, problem.tariff.demand_charge
    switches, store, cost, peak = _Switches(problem), point.starts[:1], np.zeros(1), np.zeros(1)
    effects = [option.outcome.end[:, 0] - point.outcomes[option.period].end[:, 0] for option in options]
    # Paths are told apart along the direction in which the station moves water most.
    direction = area**0.5 * np.linalg.svd(np.array([0 * area, *effects]) * area**0.5)[2][:1].sum(axis=0)
    trail: list[tuple[Ints, Flags]] = []
    for t, outcome in enumerate(point.outcomes):
        ways = [(point.plan.on[t], outcome), *((o.plan.on, o.outcome) for o in options if o.period == t)]
        margins = [stepper.margins(t, way, 1 + len(area)) for _, way in ways]
        offset = np.c_[np.ones(len(store)), store - point.starts[t]]
        grown = []
        for (on, way), rows in zip(ways, margins):
            parents = np.flatnonzero(switches.allows(on))
            x = offset[parents]
            tight = rows[np.argsort(rows[:, 0], kind="stable")[:_ROWS]]
            missed = np.maximum(-(x @ tight.T) - SPARE / 2 - hope, 0).sum(axis=1)
            spent = cost[parents] + x @ way.cost[: x.shape[1]] + penalty * missed
            highest = np.maximum(peak[parents], x @ way.peak_kw[: x.shape[1]])
            grown.append((parents, np.tile(on, (len(x), 1)), x @ way.end[:, : x.shape[1]].T, spent, highest))
        parents, on, store, cost, peak = map(np.concatenate, zip(*grown))
        store = np.minimum(store, top)
        switches.follow(parents, on)
        keep = _survivors(switches, store @ direction, cost + charge * peak, penalty, _BEAM * len(ways))
        switches.keep(keep)
        store, cost, peak = store[keep], cost[keep], peak[keep]
        trail.append((parents[keep], on[keep]))
    total = cost + charge * peak
    paths: Ints = np.unique(np.round(total / stepper.cost_scale, 9), return_index=True)[1][:count]
    backwards = []
    for parents, on in reversed(trail):
        backwards.append(on[paths])
        paths = parents[paths]
    return list(np.stack(backwards[::-1], axis=1))


def _survivors(switches: _Switches, volume: Floats, cost: Floats, penalty: float, beam: int) -> Ints:
    if len(cost) <= beam:
        return np.arange(len(cost))
    # Paths that miss limits by far more than the best one would only stretch the bins.
    near = np.flatnonzero(cost < cost.min() + 0.2 * penalty)
    classes = switches.classes()[near]
    bins = min(max(2 * beam // len(np.unique(classes)), 1), 400)
    volume = volume[near] - volume[near].min()
    key = classes * bins + (volume / (volume.max() + 1e-9) * bins).astype(np.int64)
    order = np.lexsort((cost[near], key))
    return near[order[np.r_[True, np.diff(key[order]) != 0]]]
