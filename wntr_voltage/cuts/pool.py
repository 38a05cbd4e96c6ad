"""One period's cuts from round to round."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats
from ..policies.cut import Cut
from .initial import GENEROUS
from .separation import Separation

# pu inside its limit at which a new AC cut lies, at first and at most, so that curvature does not break it at once.
_AIM, _MOST_AIM = 2e-5, 1.5e-4
# pu within which a cut binds, and the feeder headroom beyond it that is worth another round.
_BINDS, _CAUTIOUS = 1e-4, 2e-4
_MOST_LOOSENINGS = 4
# Dispatches that differ by less than this share of the pumps' power give no direction in which to tilt a cut.
_APART = 0.01


@dataclass(frozen=True)
class CutPool:
    """Cuts are added freely but loosened only a few times, so that the rounds end even where taps step.

    `taps_loosened` is the state of the controls at the last loosening.
    """

    cuts: tuple[Cut, ...]
    tightenings: int = 0
    loosenings: int = 0
    taps_loosened: Hashable = None

    @property
    def aim(self) -> float:
        """How far inside its limit a new AC cut lies. It grows if the period keeps failing."""
        return min(_AIM * 1.5 ** max(self.tightenings - 2, 0), _MOST_AIM)

    def with_cuts(self, new: Iterable[Cut], most_kw: Floats) -> CutPool:
        """Add cuts, and drop those that others imply over the whole range."""
        cuts = list(self.cuts)
        for cut in new:
            if not any(_implies(old, cut, most_kw) for old in cuts):
                cuts = [old for old in cuts if not _implies(cut, old, most_kw)] + [cut]
        return replace(self, cuts=tuple(cuts))

    def admitting(self, safe: list[Floats]) -> CutPool:
        """With the cuts that forbid a `safe` dispatch moved just beyond it."""
        return replace(self, cuts=tuple(cut.shifted(max(_AIM - min(map(cut.margin, safe)), 0)) for cut in self.cuts))

    def tightened(self, failed: Separation, safe: list[Floats], most_kw: Floats, jumps: bool) -> CutPool:
        """Cut off a dispatch that failed in AC. If loosening led here over a step of taps or loads, loosen no more.

        Taps and curvature make a cut untrue far from there, so each is tilted to spare what is known to be `safe`.
        """
        apart = [float(np.abs(dispatch - failed.dispatch).sum()) for dispatch in safe]
        others = np.array([safe[k] for k in np.argsort(apart) if apart[k] > _APART * most_kw.sum()])
        cuts = [cut.shifted(-self.aim) for cut in failed.broken_cuts(most_kw)]
        pool = self.with_cuts(
            [cut.sparing(others, failed.dispatch, _AIM) for cut in cuts] if len(others) else cuts, most_kw
        )
        cycled = (self.loosenings > 1 and failed.controls != self.taps_loosened) or (self.loosenings > 0 and jumps)
        loosenings = _MOST_LOOSENINGS if cycled else self.loosenings
        return replace(pool, tightenings=self.tightenings + 1, loosenings=loosenings)

    def loosened(self, separation: Separation) -> CutPool:
        """Renew the cuts that bind at that dispatch although the feeder has headroom; itself if there are none."""
        if self.loosenings >= _MOST_LOOSENINGS:
            return self
        cuts: list[Cut | None] = list(self.cuts)
        for k, cut in enumerate(self.cuts):
            margin = cut.margin(separation.dispatch)
            if margin > _BINDS or (fresh := separation.renewed(cut)) is cut:
                continue
            headroom = np.inf if fresh is None else fresh.margin(separation.dispatch) - margin
            if headroom > (_CAUTIOUS if margin > -_AIM else self.aim + _AIM):
                cuts[k] = None if fresh is None else fresh.shifted(-self.aim)
        if all(new is old for new, old in zip(cuts, self.cuts)):
            return self
        kept = tuple(cut for cut in cuts if cut is not None)
        return replace(self, cuts=kept, loosenings=self.loosenings + 1, taps_loosened=separation.controls)


def _implies(cut: Cut, other: Cut, most_kw: Floats) -> bool:
    least = other.constant - cut.constant + GENEROUS * (np.minimum(other.slope - cut.slope, 0) @ most_kw).sum()
    return bool(least >= -1e-12) and (other.with_taps or not cut.at_rest)
