"""Why voltage support costs what it does: the powers that the voltage limits rule out, in words."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from ..errors import hours
from ..power.study import FeederStudy
from ..problem.dispatch import DOWN, POWER, UP
from ..problem.limit import Cuts, Limit

# The share of its largest power by which a pump must be held back, or kept running, to be worth telling.
_NOTABLE = 0.05
# pu per kW below which a cut does not depend on a pump.
_NO_SLOPE = 1e-12
# kW of reserve that count as none.
_LEAST_KW = 0.05


def reasons(study: FeederStudy, cuts: Sequence[Cuts], dispatch: Floats, most_kw: Floats) -> list[str]:
    """`dispatch` is (periods, 5, pumps), and meets the `cuts` of each period."""
    found: dict[tuple[int, int], list[tuple[int, float, Limit, str]]] = defaultdict(list)
    for t, (own, period) in enumerate(zip(cuts, dispatch)):
        for pump, largest in enumerate(most_kw.tolist()):
            for way in (1, -1):
                kw, cut = _furthest(own, period, pump, way)
                if (kw < (1 - _NOTABLE) * largest) if way > 0 else (kw > _NOTABLE * largest):
                    found[pump, way].append((t, kw, own.limits[cut], own.elements[cut]))
    sentences = []
    for (pump, way), periods in found.items():
        _, kw, limit, element = min(periods, key=lambda period: way * period[1])
        when = hours([study.times[t] for t, *_ in periods], study.period, study.clock_start)
        name = study.sites[pump].name
        if way > 0:
            effect = f"holds pump {name} back in {when}, to as little as {kw:.0f} of its {most_kw[pump]:.0f} kW"
        else:
            effect = f"needs the load of pump {name} in {when}, up to {kw:.0f} kW, whatever energy costs then"
        sentences.append(f"Why voltage support costs: {limit.words} {limit.element} {element} {effect}.")
    return [*sentences, *_for_reserve(study, cuts, dispatch)]


def _for_reserve(study: FeederStudy, cuts: Sequence[Cuts], dispatch: Floats) -> list[str]:
    """The limit that is tightest where most reserve is held."""
    kw = dispatch[:, [DOWN, UP]].sum(axis=(1, 2))
    own, period = cuts[kw.argmax()], dispatch[kw.argmax()]
    served = np.flatnonzero((own.slope[:, [DOWN, UP]] * period[[DOWN, UP]]).sum(axis=(1, 2)) > 0)
    if kw.max() < _LEAST_KW or not len(served):
        return []
    cut = served[own.margin(period)[served].argmin()]
    when = hours(np.array(study.times)[kw >= _LEAST_KW], study.period, study.clock_start)
    return [
        f"Why voltage support costs: {own.limits[cut].words} node {own.elements[cut]} needs up to {kw.max():.1f} kW of "
        f"reserve in {when}, and the tanks must keep room for it."
    ]


def _furthest(cuts: Cuts, dispatch: Floats, pump: int, way: int) -> tuple[float, int]:
    """The most (`way` 1) or least (-1) kW that the cuts allow that pump, all else as it is; and which cut."""
    loss = -way * cuts.slope[:, POWER, pump]
    margin = cuts.constant + np.tensordot(cuts.slope, dispatch, 2)
    if not len(limiting := np.flatnonzero(loss > _NO_SLOPE)):
        return way * np.inf, 0
    kw = dispatch[POWER, pump] + way * margin[limiting] / loss[limiting]
    first = int(np.argmin(way * kw))
    return max(float(kw[first]), 0.0), int(limiting[first])
