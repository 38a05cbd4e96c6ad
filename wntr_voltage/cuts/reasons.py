"""Why voltage support is dear: the hours in which a voltage limit keeps a pump off, or keeps it running.

Such a limit need not bind, so the list of those that do would not show it.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from ..power.study import FeederStudy
from ..problem.dispatch import POWER
from ..problem.limit import Cuts

# The share of its largest power that a pump must be denied, or made to draw, to be worth telling.
_NOTABLE = 0.05
# pu per kW below which a cut does not depend on a pump.
_NO_SLOPE = 1e-12
_MORE, _LESS = 1, -1


def reasons(study: FeederStudy, cuts: Sequence[Cuts], dispatch: Floats, most_kw: Floats) -> list[str]:
    """`dispatch` is (periods, 5, pumps), and meets the `cuts` of each period."""
    found: dict[tuple[int, int], list[tuple[int, float, str]]] = defaultdict(list)
    for t, (own, period) in enumerate(zip(cuts, dispatch)):
        for pump, largest in enumerate(most_kw.tolist()):
            way = _LESS if period[POWER, pump] else _MORE
            kw, limit = _furthest(own, period, pump, way)
            is_notable = kw > _NOTABLE * largest if way == _LESS else kw < (1 - _NOTABLE) * largest
            if is_notable:
                found[pump, way].append((t, kw, limit))
    clauses = []
    for (pump, way), periods in found.items():
        _, kw, limit = min(periods, key=lambda period: way * period[1])
        name, when = study.sites[pump].name, study.hours(t for t, *_ in periods)
        if way == _MORE:
            clauses.append(f"{limit} leaves pump {name} as little as {kw:.0f} kW in {when}, and it stays off")
        else:
            clauses.append(f"{limit} needs pump {name} to draw up to {kw:.0f} kW in {when}, whatever the price")
    return [f"Why voltage support costs: {'; '.join(clauses)}."] if clauses else []


def _furthest(cuts: Cuts, dispatch: Floats, pump: int, way: int) -> tuple[float, str]:
    """The most or the least kW that the cuts allow that pump, all else as it is; and the limit that says so."""
    loss = -way * cuts.slope[:, POWER, pump]
    margin = cuts.constant + np.tensordot(cuts.slope, dispatch, 2)
    if not len(limiting := np.flatnonzero(loss > _NO_SLOPE)):
        return way * np.inf, ""
    kw = dispatch[POWER, pump] + way * margin[limiting] / loss[limiting]
    first = int(np.argmin(way * kw))
    limit, node = cuts.limits[limiting[first]], cuts.elements[limiting[first]]
    return max(float(kw[first]), 0.0), f"{limit.words} {limit.element} {node}"
