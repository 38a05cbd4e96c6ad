"""One period's cuts from round to round."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Floats
from .cut import Cut
from .start import GENEROUS
from .verdict import Verdict

_AIM = 2e-5
_MOST_AIM = 1.5e-4
_BINDS = 1e-4
_CAUTIOUS = 2e-4
_MOST_LOOSENINGS = 4


@dataclass(frozen=True)
class Ledger:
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

    def with_cuts(self, new: Iterable[Cut], most_kw: Floats) -> Ledger:
        """Add cuts, and drop those that others imply over the whole range."""
        cuts = list(self.cuts)
        for cut in new:
            if not any(_implies(old, cut, most_kw) for old in cuts):
                cuts = [old for old in cuts if not _implies(cut, old, most_kw)] + [cut]
        return replace(self, cuts=tuple(cuts))

    def tightened(self, verdict: Verdict, most_kw: Floats, jumps: bool) -> Ledger:
        """Cut off a dispatch that failed in AC. If loosening led here over a step of taps or loads, loosen no more."""
        cycled = (self.loosenings > 1 and verdict.controls != self.taps_loosened) or (self.loosenings > 0 and jumps)
        ledger = self.with_cuts([cut.shifted(-self.aim) for cut in verdict.broken_cuts(most_kw)], most_kw)
        loosenings = _MOST_LOOSENINGS if cycled else self.loosenings
        return replace(ledger, tightenings=self.tightenings + 1, loosenings=loosenings)

    def loosened(self, verdict: Verdict) -> Ledger:
        """Renew the cuts that bind at the verdict's dispatch although AC leaves room; itself if there are none."""
        if self.loosenings >= _MOST_LOOSENINGS:
            return self
        cuts: list[Cut | None] = list(self.cuts)
        for k, cut in enumerate(self.cuts):
            margin = cut.margin(verdict.dispatch)
            if margin > _BINDS or (fresh := verdict.renewed(cut)) is cut:
                continue
            room = np.inf if fresh is None else fresh.margin(verdict.dispatch) - margin
            if room > (_CAUTIOUS if margin > -_AIM else self.aim + _AIM):
                cuts[k] = None if fresh is None else fresh.shifted(-self.aim)
        if all(new is old for new, old in zip(cuts, self.cuts)):
            return self
        kept = tuple(cut for cut in cuts if cut is not None)
        return replace(self, cuts=kept, loosenings=self.loosenings + 1, taps_loosened=verdict.controls)


def _implies(cut: Cut, other: Cut, most_kw: Floats) -> bool:
    least = other.constant - cut.constant + GENEROUS * (np.minimum(other.slope - cut.slope, 0) @ most_kw).sum()
    return bool(least >= -1e-12)
