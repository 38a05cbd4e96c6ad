"""All that a solve starts from, and that a later solve of the same model, feeder and settings can reuse."""

from dataclasses import dataclass, field

from wntr.network import WaterNetworkModel

from ..cuts.generator import VoltageLimits
from ..errors import InputError
from ..io.inp.plausibility import check_plausible
from ..io.inp.writer import plain_inp
from ..power.feeder import Feeder
from ..power.study import FeederStudy
from ..problem.data import Backoff
from ..schedule import feeder_study
from ..settings import Settings, choice
from ..solvers.floating.modes import Summary
from ..water.timetable import Horizon
from .study import WaterStudy, prepare, study_horizon

MAX_JUNCTIONS = 200_000
METHODS = {
    "head_loss": ("exact", "convex"),
    "power_flow": ("ac", "lin3distflow"),
    "policy": ("affine", "curtail"),
    "solver": ("auto", "ipopt"),
}


@dataclass(frozen=True)
class Prepared:
    """The last three fields are what an earlier solve has learnt."""

    feeder: Feeder
    settings: Settings
    method: dict[str, str]
    water: WaterStudy
    voltage: VoltageLimits | None = None
    backoff: Backoff = field(default_factory=Backoff)
    summaries: list[list[Summary]] = field(default_factory=list)

    @property
    def question(self) -> tuple[object, ...]:
        formulations = [tank.formulation for tank in self.water.problem.network.tanks]
        return self.feeder, self.settings.to_dict(), self.method, self.water.inp, formulations

    def feeder_study(self, horizon: Horizon | None = None) -> FeederStudy:
        return feeder_study(self.feeder, self.settings, horizon or self.water.problem.horizon, self.water.clock_start)

    def voltage_limits(self, horizon: Horizon) -> VoltageLimits:
        water, study = self.water, self.feeder_study(horizon)
        if self.voltage is not None:
            return self.voltage.later(study)
        together = not water.problem.network.floating and len(water.most_kw) > 1
        return VoltageLimits(study, self.method["power_flow"], self.method["policy"], water.most_kw, together)


def prepared(
    wn: WaterNetworkModel, feeder: Feeder, settings: Settings, method: dict[str, str], earlier: Prepared | None = None
) -> Prepared:
    """Reuses `earlier` if nothing has changed."""
    method = {name: choice(name, method[name], options) for name, options in METHODS.items()}
    if wn.num_junctions > MAX_JUNCTIONS:
        raise InputError(
            f"The model has {wn.num_junctions} junctions, above the limit of {MAX_JUNCTIONS}; skeletonise it."
        )
    check_plausible(wn)
    horizon, inp = study_horizon(wn, settings), plain_inp(wn)
    formulations = [tank.formulation for _, tank in wn.tanks()]
    if method["head_loss"] == "convex" and (not formulations or "floating" in formulations):
        raise InputError(
            "head_loss='convex' is the paper's relaxation, which needs tanks whose head is free of their level. Set "
            "each tank's formulation to 'valve' or 'booster', or use head_loss='exact' for floating tanks."
        )
    if earlier is not None and earlier.question == (feeder, settings.to_dict(), method, inp, formulations):
        return earlier
    return Prepared(feeder, settings, method, prepare(wn, inp, settings, horizon, method["policy"] == "affine"))
