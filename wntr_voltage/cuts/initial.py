"""The first cuts of a period, and the nodes that no pump action can save."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..errors import InfeasibleError, InputError, listing
from ..policies.cut import Cut, idle_slopes, reach_slopes, tap_slopes, tightest
from ..power.grid import ROUGH, Diverged, Grid, OperatingPoint
from ..power.worst_case import AC_NOISE, LINEAR_NOISE, WorstCaseSearch, undecided_rows
from ..problem.dispatch import DOWN, POWER, UP
from ..settings import Settings

# No pump is taken to draw more than this many times its stated most.
GENEROUS = 2.0
# pu by which a row must fail in AC to be hopeless, and to be so for certain where two steps of a tap could help.
_HOPELESS, _TAP_STEPS = 2 * AC_NOISE, 0.0125


@dataclass(frozen=True)
class InitialCuts:
    """`best` is each row's least margin over the box, if the pumps did whatever suits that row."""

    cuts: tuple[Cut, ...]
    best: Floats


def first_cuts(grid: Grid, periods: list[int], most_kw: Floats) -> dict[int, InitialCuts]:
    """By period. On a large feeder, from the heaviest and from the lightest until one needs no cut.

    Those in between begin with none, and get any that they need once a dispatch is examined.
    """
    found = {}
    by_load = sorted(periods, key=lambda t: -grid.study.load_kw(t)) if grid.large else periods
    for order in (by_load, by_load[::-1]):
        for t in order:
            if t not in found:
                found[t] = initial_cuts(grid, t, most_kw)
            if grid.large and not found[t].cuts:
                break
    none = InitialCuts((), np.zeros(2 * grid.rows.nodes))
    return {t: found.get(t, none) for t in periods}


def initial_cuts(grid: Grid, t: int, most_kw: Floats) -> InitialCuts:
    """Rows that pumping strains are anchored at full power. Rows that it relieves are anchored with the pumps off."""
    anchors = [_highest(grid, t, most_kw)]
    high = anchors[0]
    off = high.margin - high.slopes.spread - _per_kw(high) @ high.pump_kw
    if not grid.exact and high.pump_kw.any() and off.min() < 0:
        try:
            anchors.append(grid.point(t, 0 * most_kw, ROUGH))
        except Diverged:
            anchors.append(high)
    own = (_per_kw(high) @ most_kw > 0) * (len(anchors) - 1)
    rows = np.arange(len(own))
    power = np.array([anchor.pump_kw for anchor in anchors])
    pumps = np.array([anchor.slopes.pumps for anchor in anchors])[own, rows]
    by_taps = np.array([_by_taps(anchor) for anchor in anchors])[own, rows]
    per_kw = pumps + by_taps[:, POWER]
    span = power[len(anchors) - 1 - own] - power[own]

    cuts = []
    for kind, slopes in (("forecast", idle_slopes(pumps) + by_taps), ("reach", reach_slopes(pumps) + by_taps)):
        values = np.array([anchor.margin - (kind == "reach") * anchor.slopes.spread for anchor in anchors])
        # Taps differ between the anchors. Tilt a cut that would forbid what the other anchor shows to be safe.
        excess = np.maximum(values[len(anchors) - 1 - own, rows] - values[own, rows] - (per_kw * span).sum(axis=1), 0)
        slopes[:, POWER] += span * (excess / np.maximum((span**2).sum(axis=1), 1e-12))[:, None]
        constant = values[own, rows] - (slopes[:, POWER] * power[own]).sum(axis=1)
        margins = constant[:, None] + np.tensordot(slopes, _samples(most_kw, kind == "reach"), axes=([1, 2], [1, 2]))
        cuts += [Cut(kind, row, float(constant[row]), slopes[row].copy()) for row in tightest(margins, slopes, most_kw)]
    best = [
        anchor.margin - anchor.slopes.spread + (anchor.slopes.pumps * _best_kw(anchor, most_kw)).sum(axis=1)
        for anchor in anchors
    ]
    return InitialCuts(tuple(cuts), np.max(best, axis=0))


def _by_taps(point: OperatingPoint) -> Floats:
    """The slopes (rows, 5, pumps) of what live taps add to the rows."""
    rows, pumps = point.slopes.pumps.shape
    taps = point.allowance.slopes
    return np.zeros((rows, 5, pumps)) if taps is None else tap_slopes(taps[:rows])


def _per_kw(point: OperatingPoint) -> Floats:
    """The slopes (rows, pumps) in scheduled power, which live taps follow."""
    return point.slopes.pumps + _by_taps(point)[:, POWER]


def refuse_hopeless(grid: Grid, starts: Sequence[InitialCuts], most_kw: Floats) -> None:
    """Raise `InfeasibleError` if some row is broken whatever the pumps do."""
    best = np.array([period.best for period in starts])
    broken = best < -(LINEAR_NOISE if grid.exact else _HOPELESS)
    if not broken.any():
        return
    hopeless, proven = broken.any(axis=0), True
    if not grid.exact:
        hopeless, proven, tried = np.zeros_like(hopeless), False, set()
        for t in np.argsort(best.min(axis=1)):
            rows = np.flatnonzero(broken[t] & ~hopeless)
            if len(rows) and id(starts[t]) not in tried:
                tried.add(id(starts[t]))
                measured, stepped = _measure(grid, int(t), rows, most_kw)
                same = np.flatnonzero([period is starts[t] for period in starts])
                best[np.ix_(same, rows)] = measured
                hopeless[rows] = measured < -_HOPELESS
                proven |= bool(measured.min() < (-_TAP_STEPS if stepped else -_HOPELESS))
    if hopeless.any():
        raise _hopeless_error(grid, np.where(hopeless, best, 0), proven)


def _highest(grid: Grid, t: int, most_kw: Floats) -> OperatingPoint:
    """The point at the largest power that the feeder can carry, up to `most_kw`."""
    for share in (1, 0.5, 0.25, 0.1, 0):
        try:
            return grid.point(t, share * most_kw, ROUGH)
        except Diverged:
            continue
    raise InputError(
        f"The feeder's AC power flow does not converge in {grid.study.hours([t])}, "
        "even with the pumps off. Lower load_scale or load_shape, or look for regulators that hunt and parts left "
        "ungrounded."
    )


def _samples(most_kw: Floats, with_reserve: bool) -> Floats:
    """Dispatches (k, 5, pumps) spread over the range."""
    count = len(most_kw)
    mixes = np.vstack([np.ones((1, count)), np.eye(count)[: count if count > 1 else 0]])
    power = np.vstack([np.zeros((1, count)), *(level * mixes * most_kw for level in (0.5, 1, 1.5))])
    shares = (0, 0.5, 1) if with_reserve else (0,)
    samples = np.zeros((len(shares), len(power), 5, count))
    samples[:, :, POWER] = power
    samples[:, :, DOWN] = samples[:, :, UP] = np.multiply.outer(shares, power)
    return samples.reshape(len(shares) * len(power), 5, count)


def _best_kw(point: OperatingPoint, most_kw: Floats) -> Floats:
    """The change of power (rows, pumps) that suits each row best."""
    return np.where(point.slopes.pumps > 0, GENEROUS * most_kw, 0) - point.pump_kw


def _measure(grid: Grid, t: int, rows: Ints, most_kw: Floats) -> tuple[Floats, bool]:
    """The rows' best margins in AC, over the taps of several schedules; and whether those taps differed."""
    best, states = np.full(len(rows), -np.inf), set()
    for share in (0, 0.5, 1) if grid.steps else (0,):
        try:
            point = grid.point(t, share * most_kw)
        except Diverged:
            continue
        states.add(point.controls)
        kw = _best_kw(point, most_kw)[rows]
        linear = point.margin[rows] - point.slopes.spread[rows] + (point.slopes.pumps[rows] * kw).sum(axis=1)
        # A row that misses by more than its whole spread and response is beyond any doubt.
        near = np.flatnonzero(linear > -point.slopes.spread[rows] - np.abs(point.slopes.pumps[rows] * kw).sum(axis=1))
        if len(near):
            search = WorstCaseSearch(point, rows[near], point.slopes.loads(rows[near]))
            with suppress(Diverged):
                linear[near] = search.read(search.everything, -np.sign(search.loads), kw[near], undecided_rows).value
        best = np.maximum(best, linear)
    return np.where(np.isfinite(best), best, 0), len(states) > 1


def _hopeless_error(grid: Grid, best: Floats, proven: bool) -> InfeasibleError:
    study, rows = grid.study, grid.rows
    least = best.min(axis=0)
    shortfall = np.abs(rows.voltages(least).ravel() - rows.limit)
    lost = sorted(np.flatnonzero(least < 0).tolist(), key=lambda row: -shortfall[row])
    parts = []
    for side, word, limit in zip(("lower", "upper"), ("below", "above"), study.limits):
        if mine := [row for row in lost if rows.side(row) == side]:
            when = study.hours(np.flatnonzero(best[:, mine].min(axis=1) < 0).tolist())
            parts.append(
                f"{'nodes' if len(mine) > 1 else 'node'} {listing(map(rows.node, mine))} can be {word} the {side} "
                f"voltage limit of {limit:g} pu in {when}, by up to {shortfall[mine[0]]:.2g} pu"
            )
    buses = dict.fromkeys(study.watched[row % rows.nodes][0] for row in lost)
    default = " from their default" * (study.limits == Settings.voltage_limits)
    sigma = "sigma or " * bool(study.load_sigma.any())
    error = InfeasibleError(
        f"Whatever the pumps do, {'; and '.join(parts)}. Widen voltage_limits{default}, lower {sigma}the feeder's "
        f"load, or leave {f'these {len(buses)} buses' if len(buses) > 1 else 'this bus'} out with "
        "monitor=...; this error's attribute `monitor` lists the other watched buses.",
        proven,
    )
    error.buses = tuple(buses)
    kept = Counter(bus for bus, _ in study.watched if bus not in buses)
    whole = {bus for bus, nodes in kept.items() if nodes == len(study.circuit.phases[bus])}
    names = (bus if bus in whole else name for (bus, _), name in zip(study.watched, rows.names) if bus in kept)
    error.monitor = tuple(dict.fromkeys(names))
    return error
