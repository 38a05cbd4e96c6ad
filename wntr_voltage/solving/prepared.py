"""All that a solve starts from, and that a later solve of the same model, feeder and settings can reuse."""

from dataclasses import dataclass, field, replace

import numpy as np
from wntr.network import WaterNetworkModel

from ..arrays import Floats
from ..cuts.feeder_side import FeederSide
from ..cuts.generator import VoltageLimits
from ..cuts.no_worse import Today, own_operation
from ..demand.scaling import with_total_demand
from ..epanet.repeats import with_timed_controls_repeated
from ..errors import InputError
from ..io.inp.plausibility import check_plausible
from ..io.inp.writer import plain_inp
from ..power.feeder import Feeder
from ..power.study import FeederStudy
from ..problem.data import Backoff
from ..schedule import OwnVoltages, feeder_study
from ..settings import Settings, choice
from ..settings.argument_checks import POLICIES
from ..solvers.floating.period_summary import Summary
from ..validation.voltage_today import own_voltages_measured
from ..water.drive import MOST_LIFT
from ..water.timetable import Horizon
from .easing import Easing
from .floor import Needs
from .initial_state import Begun, InitialState
from .own_run import own_power
from .study import WaterStudy, prepare, study_horizon
from .way_back import with_room_below

MAX_JUNCTIONS = 200_000
METHODS = {
    "head_loss": ("exact", "convex"),
    "power_flow": ("ac", "lin3distflow"),
    "policy": POLICIES,
    "solver": ("auto", "ipopt"),
}


@dataclass(frozen=True)
class Prepared:
    """`own_voltage_limits` are those of no_worse. `begun` is of the levels at which the present solve starts.

    The last four fields are what an earlier solve has learnt.
    """

    feeder: Feeder | None
    settings: Settings
    method: dict[str, str]
    water: WaterStudy
    begun: Begun
    easing: Easing = field(default_factory=Easing)
    own_voltage_limits: Floats | None = None
    today: Today | None = None
    own_voltages: OwnVoltages | None = None
    voltage: FeederSide | None = None
    backoff: Backoff = field(default_factory=Backoff)
    summaries: list[list[Summary]] = field(default_factory=list)
    needs: Needs | None = None

    @property
    def question(self) -> tuple[object, ...]:
        formulations = [tank.formulation for tank in self.water.problem.network.tanks]
        return (
            self.feeder,
            self.settings.to_dict(),
            self.method,
            self.water.inp,
            formulations,
            self.water.problem.origin,
        )

    def feeder_study(self, horizon: Horizon | None = None) -> FeederStudy | None:
        if self.feeder is None:
            return None
        return feeder_study(self.feeder, self.settings, horizon or self.water.problem.horizon, self.own_voltage_limits)

    def feeder_side(self, horizon: Horizon) -> FeederSide:
        water, study, on_feeder = self.water, self.feeder_study(horizon), np.array(self.settings.on_feeder)
        if study is None:
            return FeederSide(None, on_feeder, self.method["policy"])
        if self.voltage is not None and self.voltage.limits is not None:
            return replace(self.voltage, limits=self.voltage.limits.later(study))
        together, method = not water.problem.network.floating and on_feeder.sum() > 1, self.method
        most_kw = water.most_kw[on_feeder]
        limits = VoltageLimits(study, method["power_flow"], method["policy"], most_kw, together, self.today)
        if self.settings.no_worse:
            limits.spare(own_power(water.baseline, water.problem)[2, -horizon.periods :][:, on_feeder])
        return FeederSide(limits, on_feeder, method["policy"])


def prepared(
    wn: WaterNetworkModel,
    feeder: Feeder | None,
    settings: Settings,
    method: dict[str, str],
    initial: InitialState,
    earlier: Prepared | None = None,
) -> Prepared:
    """Reuses `earlier` if nothing has changed."""
    method = {name: choice(name, method[name], options) for name, options in METHODS.items()}
    if wn.num_junctions > MAX_JUNCTIONS:
        raise InputError(
            f"The model has {wn.num_junctions} junctions, above the limit of {MAX_JUNCTIONS}; skeletonise it."
        )
    check_plausible(wn)
    minimums = initial.below_minimum(wn, settings)
    wn = with_room_below(wn, minimums)
    horizon = study_horizon(wn, settings)
    wn = with_total_demand(wn, settings, horizon)
    inp = plain_inp(wn)
    notes: tuple[str, ...] = ()
    if initial.duration is not None:
        inp, notes = with_timed_controls_repeated(inp, horizon.end)
    formulations = [tank.formulation for _, tank in wn.tanks()]
    if method["head_loss"] == "convex" and (not formulations or "floating" in formulations):
        raise InputError(
            "head_loss='convex' is the paper's relaxation, which needs tanks whose head is free of their level. Set "
            "each tank's formulation to 'valve' or 'booster', or use head_loss='exact' for floating tanks."
        )
    if earlier is not None and earlier.question == (
        feeder,
        settings.to_dict(),
        method,
        inp,
        formulations,
        initial.origin,
    ):
        return earlier
    water = prepare(wn, inp, settings, horizon, method["policy"] == "affine", minimums)
    water = replace(water, problem=replace(water.problem, origin=initial.origin), notes=(*water.notes, *notes))
    return with_own_voltage_limits(Prepared(feeder, settings, method, water, Begun(water.baseline)))


def with_own_voltage_limits(ready: Prepared) -> Prepared:
    if ready.feeder is None or not ready.settings.no_worse:
        return ready
    study = feeder_study(ready.feeder, ready.settings, ready.water.problem.horizon)
    own, problem, mine = ready.water.baseline, ready.water.problem, ready.settings.on_feeder
    kw = own_power(own, problem)
    if own.highest_pressure.max() > MOST_LIFT:
        # Against such a head a constant-power pump may stall at any time.
        kw[1] *= [not drive.law.constant_power for drive in problem.drives]
    unswitched = own.mean(np.sign(own.speed(list(ready.settings.pumps))), problem.horizon.boundaries) == 1
    power_flow, most_kw = ready.method["power_flow"], ready.water.most_kw[mine]
    today = own_operation(study, power_flow, kw[..., mine], unswitched[:, mine], most_kw)
    measured = own_voltages_measured(replace(study, own_limits=today.limits), power_flow, own_power(own, problem), mine)
    return replace(ready, own_voltage_limits=today.limits, today=today, own_voltages=measured)
