"""Why voltage support costs what it does: the powers that the voltage limits rule out, in words."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from ..errors import hours
from ..power.study import FeederStudy
from ..problem.dispatch import POWER
from ..problem.limit import Cuts, Limit

# The share of its largest power by which a pump must be held back, or kept running, to be worth telling.
_NOTABLE = 0.05
# pu per kW below which a cut does not depend on a pump.
_NO_SLOPE = 1e-12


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
    return sentences


def _furthest(cuts: Cuts, dispatch: Floats, pump: int, way: int) -> tuple[float, int]:
    """The most (`way` 1) or least (-1) kW that the cuts allow that pump, all else as it is; and which cut."""
    loss = -way * cuts.slope[:, POWER, pump]
    margin = cuts.constant + np.tensordot(cuts.slope, dispatch, 2)
    if not len(limiting := np.flatnonzero(loss > _NO_SLOPE)):
        return way * np.inf, 0
    kw = dispatch[POWER, pump] + way * margin[limiting] / loss[limiting]
    first = int(np.argmin(way * kw))
    return max(float(kw[first]), 0.0), int(limiting[first])
