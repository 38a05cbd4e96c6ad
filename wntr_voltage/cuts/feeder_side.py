"""The voltage side as the solve sees it: for all scheduled pumps, of which the feeder may have only some, or none."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Flags, Floats
from ..policies.laws import Law
from ..policies.rule import Rule
from ..problem.dispatch import Dispatch
from ..problem.limit import Cuts
from .generator import VoltageAnswer, VoltageLimits


@dataclass(frozen=True)
class FeederSide:
    """It has the methods of `VoltageLimits`. `limits` is None with no feeder, and else for the pumps `on_feeder`."""

    limits: VoltageLimits | None
    on_feeder: Flags
    policy: str

    def cuts(self, t: int) -> Cuts:
        own = Cuts.none(0) if self.limits is None else self.limits.cuts(t)
        return replace(own, slope=self._for_all(own.slope))

    def refine(self, dispatch: Dispatch) -> bool:
        return self.limits is None or self.limits.refine(self._own(dispatch))

    def answer(self, dispatch: Dispatch) -> VoltageAnswer:
        periods, pumps = dispatch.scheduled_kw.shape
        if self.limits is None:
            none = np.zeros((periods, 0))
            rule = Rule(self.policy, (), np.zeros(0), pumps, (Law(np.zeros((0, 0))),) * periods)
            return VoltageAnswer((), none, none, none, rule, (), ())
        answer = self.limits.answer(self._own(dispatch))
        wide = {
            law: law if law.gains is None else replace(law, gains=self._for_all(law.gains.T).T)
            for law in answer.rule.laws
        }
        return replace(
            answer, rule=replace(answer.rule, pumps=pumps, laws=tuple(wide[law] for law in answer.rule.laws))
        )

    def _own(self, dispatch: Dispatch) -> Dispatch:
        return Dispatch(*(kw[:, self.on_feeder] for kw in vars(dispatch).values()))

    def _for_all(self, values: Floats) -> Floats:
        wide = np.zeros((*values.shape[:-1], len(self.on_feeder)))
        wide[..., self.on_feeder] = values
        return wide
