"""max_loading as cuts. A current is convex in the pumps' powers, so its tangents close in on the limit from outside."""

import numpy as np

from ..arrays import Floats
from ..errors import InfeasibleError, listing
from ..power.grid import OperatingPoint
from ..power.study import FeederStudy
from ..problem.dispatch import DOWN, DRIFT_DOWN, DRIFT_UP, POWER, UP, Dispatch
from ..problem.limit import Cuts
from ..problem.loading import Loading

# The share of its rating by which a cut lies inside the limit, so that few tangents are needed.
AIM = 1e-3
# kW by which a pump is moved to find a slope, and the share of a rating per kW below which it has no effect.
_PROBE_KW, _NO_EFFECT = 1.0, 1e-7
_MOST_CUTS = 4


def loading_cuts(point: OperatingPoint, study: FeederStudy, dispatch: Floats, t: int) -> list[Cuts]:
    """For the branches that are overloaded under the heaviest errors and most power, or the lightest and least."""
    assert study.max_loading is not None
    found, names = [], study.circuit.branches
    for sign, kw, rows in zip((-1, 1), Dispatch(*dispatch).extremes(), ([DOWN, DRIFT_DOWN], [UP, DRIFT_UP])):
        z, kw = sign * study.heavier, np.maximum(kw, 0)
        excess = (loading := point.loading(z, kw)) - study.max_loading
        if not len(over := np.flatnonzero(excess > 0)):
            continue
        per_kw = np.array([point.loading(z, kw + _PROBE_KW * one) - loading for one in np.eye(len(kw))]).T / _PROBE_KW
        if (
            len(hopeless := over[excess[over] > np.maximum(per_kw[over], 0) @ kw + AIM])
            and (per_kw[hopeless] > -_NO_EFFECT).all()
        ):
            worst = hopeless[np.argsort(-excess[hopeless])]
            idle = point.loading(z, 0 * kw)
            if idle[worst[0]] > study.max_loading:
                raise InfeasibleError(
                    f"Even with the pumps off, {listing(names[k] for k in worst if idle[k] > study.max_loading)} can "
                    f"be loaded beyond max_loading of {study.max_loading:g} in "
                    f"{study.hours([t])}, up to "
                    f"{idle[worst[0]]:.3g} of the rating. Raise max_loading, or correct the ratings in the feeder."
                )
        over = over[np.argsort(-excess[over] / (np.abs(per_kw[over]).sum(axis=1) + _NO_EFFECT))[:_MOST_CUTS]]
        slope = np.zeros((len(over), 5, len(kw)))
        slope[:, POWER], slope[:, rows] = -per_kw[over], -sign * per_kw[over, None]
        constant = -excess[over] - AIM - np.tensordot(slope, dispatch, axes=2)
        found.append(Cuts(constant, slope, (Loading.MAX,) * len(over), tuple(names[k] for k in over)))
    return found
