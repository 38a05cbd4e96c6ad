"""Judge one period's dispatch: is there a rule that holds every row over the box, and if not, which cuts say so?"""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, Ints
from ..policies.affine import affine
from ..policies.curtail import curtail
from ..policies.cut import Cut, best_move, end_slopes, idle_slopes, reach_slopes, tap_slopes, tightest, worst_drift
from ..policies.laws import Law
from ..power.grid import OperatingPoint
from ..power.study import FeederStudy
from ..power.worst_case import AC_NOISE, LINEAR_NOISE, WorstCaseSearch, worst_rows
from ..problem.dispatch import DOWN, UP
from .no_worse import Today

# On a large feeder, a row is computed in full if this many times its estimated spread brings it within so many pu.
_SAFETY, _WINDOW = 1.25, 1e-3
_SAMPLE = 12


@dataclass(frozen=True, eq=False)
class Separation:
    """What one dispatch does to all rows.

    `margins` holds each row's margin for each kind of cut that was examined. `law` is None if a limit is broken;
    otherwise `bound` is each row's least margin under it. `taps` is the `Allowance.slopes` of live controls.
    """

    dispatch: Floats
    controls: Hashable
    tolerance: float
    as_one: bool
    with_taps: bool
    scheduled: Floats
    pumps: Floats
    margins: dict[str, Floats]
    taps: Floats | None = None
    law: Law | None = None
    bound: Floats | None = None
    joint: tuple[int, Floats] | None = None

    def broken_cuts(self, scale: Floats) -> list[Cut]:
        """A few cuts that this dispatch breaks. `scale` is the pumps' size in kW."""
        if self.joint is not None:
            row, slope = self.joint
            return [self._cut("joint", row, slope + self._by_taps(np.array([row]))[0], self.margins["joint"][row])]
        cuts = []
        for kind, margins in self.margins.items():
            rows = np.flatnonzero(margins < -self.tolerance)
            if len(rows):
                slopes = self._slopes(kind, rows)
                picks = {*tightest(margins[rows, None], slopes, scale), int(np.argmin(margins[rows]))}
                cuts += [self._cut(kind, rows[k], slopes[k], margins[rows[k]]) for k in sorted(picks)]
        return cuts

    def renewed(self, cut: Cut) -> Cut | None:
        """`cut` as it would be made here; None if it has no place here; itself if this separation cannot tell."""
        margin = self.margins[cut.kind][cut.row] if cut.kind in self.margins else np.inf
        if margin == np.inf:
            return cut if self.law is None or cut.kind == "collapse" else None
        slope = cut.slope if cut.kind == "joint" else self._slopes(cut.kind, np.array([cut.row]))[0]
        return self._cut(cut.kind, cut.row, slope, margin)

    def _cut(self, kind: str, row: int, slope: Floats, margin: float) -> Cut:
        return replace(Cut.through(kind, row, slope, self.dispatch, margin), with_taps=self.with_taps)

    def _slopes(self, kind: str, rows: Ints) -> Floats:
        return self._with_taps_held(kind, self.pumps[rows]) + self._by_taps(rows)

    def _by_taps(self, rows: Ints) -> Floats:
        return np.zeros((len(rows), *self.dispatch.shape)) if self.taps is None else tap_slopes(self.taps[rows])

    def _with_taps_held(self, kind: str, pumps: Floats) -> Floats:
        if kind == "forecast":
            return idle_slopes(pumps)
        if kind != "reach":
            return end_slopes(pumps, DOWN if kind == "down" else UP)
        slopes = reach_slopes(pumps)
        if self.as_one:
            # Where pumps pull a row opposite ways they cannot all help, so the cut commits to one direction.
            gains = pumps @ np.array([-self.dispatch[DOWN], self.dispatch[UP]]).T
            apart = (pumps * best_move(pumps, self.dispatch, False)).sum(axis=1) > gains.max(axis=1) + 1e-12
            tie = np.isclose(gains[:, 0], gains[:, 1], rtol=0, atol=1e-12)
            lowers = np.where(tie, pumps.sum(axis=1) < 0, gains[:, 0] > gains[:, 1])
            slopes[apart & lowers] = end_slopes(pumps[apart & lowers], DOWN)
            slopes[apart & ~lowers] = end_slopes(pumps[apart & ~lowers], UP)
        return slopes


def separate(
    point: OperatingPoint, dispatch: Floats, study: FeederStudy, policy: str, together: bool, today: Today | None = None
) -> Separation:
    """Check first what each row needs by itself, and then whether the policy serves all rows at once."""
    as_one = together or policy == "curtail"
    pumps = point.slopes.pumps
    drift, move = worst_drift(pumps, dispatch), best_move(pumps, dispatch, as_one)
    forecast = point.margin + (pumps * drift).sum(axis=1)
    harm = np.maximum(pumps, 0) @ dispatch[DOWN] + np.maximum(-pumps, 0) @ dispatch[UP]
    gain = (pumps * move).sum(axis=1)
    reach = forecast - point.slopes.spread + gain
    margins = {"forecast": forecast, "reach": reach}
    with_taps = not point.exact and study.circuit.has_controls and bool(dispatch.any())
    tolerance, taps = LINEAR_NOISE if point.exact else AC_NOISE, point.allowance.slopes
    facts = (dispatch, point.controls, tolerance, as_one, with_taps, point.settled, pumps, margins, taps)

    as_today = np.full(len(forecast), -np.inf)
    if today is not None and not point.exact:
        taken, doubt = today.taken_at(point)
        as_today = forecast - taken - doubt - _SAFETY * harm
        np.copyto(reach, forecast - taken + gain, where=today.moved | (as_today >= 0))
        if (reach + doubt)[today.moved].min(initial=0) < -tolerance:
            return Separation(*facts)
    search, screened = _screen(point, forecast, harm, as_today)
    rows, picks = search.rows, search.everything
    if not len(rows):
        return Separation(*facts, Law(search.loads), np.minimum(screened, point.margin + point.counted_twice))
    forecast[rows] = search.read(picks, np.zeros_like(search.loads), drift[rows], worst_rows).value
    reading, corners = search.worst(picks, (drift + move)[rows])
    reach[rows] = reading.value
    if min(forecast.min(), reach.min()) < -search.tolerance:
        return Separation(*facts)

    if policy == "curtail":
        outcome = curtail(search, dispatch, study, reading.value)
    else:
        offset = reading.value - search.linear(picks, corners, (drift + move)[rows])
        outcome = affine(search, dispatch, study.load_sigma, together, offset)
    for kind, values in outcome.margins.items():
        margins.setdefault(kind, np.full(len(forecast), np.inf))[rows] = values
    if outcome.joint is not None:
        return Separation(*facts, joint=(int(rows[outcome.joint[0]]), outcome.joint[1]))
    if min(values.min() for values in margins.values()) < -search.tolerance:
        return Separation(*facts)
    screened[rows] = outcome.bound
    return Separation(*facts, outcome.law, np.minimum(screened, point.margin + point.counted_twice))


def _screen(point: OperatingPoint, forecast: Floats, harm: Floats, as_today: Floats) -> tuple[WorstCaseSearch, Floats]:
    """The rows that may come near their limits, in full, and a cautious least margin for every row.

    `harm` is the most that a response can take from each row. `as_today` is each row's least margin by what is known
    from the own operation; one that this shows to hold needs no search, however near its limit.
    The spread by kinds of load is a little too small. Exact rows show by how much, and a safety factor goes on top.
    """
    slopes = point.slopes
    if slopes.complete:
        rows = np.flatnonzero((as_today < 0) | (as_today > _WINDOW))
        return WorstCaseSearch(point, rows, slopes.loads(rows)), as_today.copy()
    rows, loads = np.zeros(0, dtype=np.int64), []
    new = np.linspace(0, len(forecast) - 1, _SAMPLE).astype(np.int64)
    ratio = 1.0
    while len(new):
        loads.append(slopes.loads(new))
        rows = np.concatenate([rows, new])
        ratio = max(ratio, float((np.abs(loads[-1]).sum(axis=1) / (slopes.spread[new] + AC_NOISE)).max()))
        least = forecast - _SAFETY * (ratio * slopes.spread + harm) - point.jump
        unknown = np.where(as_today < 0, least, np.inf)
        new = np.setdiff1d(np.flatnonzero((unknown < _WINDOW) | (unknown == least.min())), rows)
    searched = as_today[rows] < 0
    search = WorstCaseSearch(point, rows[searched], np.vstack(loads)[searched])
    return search, np.maximum(least + point.counted_twice, as_today)
