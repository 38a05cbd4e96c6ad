"""One solve: the water side and the voltage side take turns, and EPANET has the last word."""

from __future__ import annotations

import contextlib
import copy
import math
from dataclasses import dataclass, field, replace
from typing import Protocol

from wntr.network import WaterNetworkModel

from ..errors import InfeasibleError, InputError, SolverError
from ..io.inp_writer import plain_inp
from ..io.plausibility import check_plausible
from ..power.feeder import Feeder
from ..robust.diagnosis import Shortfall, infeasible
from ..robust.dispatch import Cuts
from ..robust.floating.reach import refuse_beyond_reach
from ..robust.floating.search import Search
from ..robust.floating.solver import FloatingSolver
from ..robust.full.cross_check import CrossCheck
from ..robust.full.solver import PaperSolver
from ..robust.full.station import Station
from ..robust.problem import Problem, Solution, Watch
from ..robust.voltage import VoltageLimits
from ..schedule import Schedule, feeder_study
from ..settings import Settings, choice
from ..validation.margin import Margin
from ..validation.run import broken_in_epanet
from ..validation.verdict import describe
from ..water.snapshot import HydraulicsError
from .assemble import assemble
from .remedy import Tightening, step_for_agreement, step_for_order, widened
from .start import Start
from .study import (
    MAX_JUNCTIONS,
    WaterStudy,
    emptied_at,
    emptied_tanks,
    holding_speed,
    prepare,
    study_horizon,
    with_step,
)

_MOST_ROUNDS = 40
_MOST_ATTEMPTS = 10
_SECOND_CHANCES = 3
_CHECKED_PATHS = 4
METHODS = {
    "head_loss": ("exact", "convex"),
    "power_flow": ("ac", "lin3distflow"),
    "policy": ("affine", "curtail"),
    "solver": ("auto", "ipopt"),
}


class _WaterSolver(Protocol):
    def solve(self, cuts: list[Cuts]) -> Solution: ...


@dataclass(frozen=True)
class Prepared:
    """The work that a later solve of the same model, feeder and settings need not repeat."""

    feeder: Feeder
    settings: Settings
    method: dict[str, str]
    water: WaterStudy
    voltage: VoltageLimits | None = None
    tightening: Tightening = field(default_factory=Tightening)

    @property
    def question(self) -> tuple[object, ...]:
        formulations = [tank.formulation for tank in self.water.problem.network.tanks]
        return self.feeder, self.settings, self.method, self.water.inp, formulations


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
    if method["head_loss"] == "convex" and set(formulations) <= {"floating"}:
        raise InputError(
            "head_loss='convex' is the paper's relaxation, which needs tanks whose head is free of their level. Set "
            "each tank's formulation to 'valve' or 'booster', or use head_loss='exact' for floating tanks."
        )
    if earlier is not None and earlier.question == (feeder, settings, method, inp, formulations):
        return earlier
    return Prepared(feeder, settings, method, prepare(wn, inp, settings, horizon, method["policy"] == "affine"))


def solve(ready: Prepared, start: Start, watch: Watch, responds: bool = True) -> tuple[Schedule, Prepared]:
    """A schedule that EPANET has confirmed, and what a later solve can reuse."""
    voltage = _voltage_limits(ready, start)
    responds &= bool(feeder_study(ready.feeder, ready.settings, ready.water.problem.horizon, 0).load_sigma.any())
    try:
        return _by_power_or_speed(replace(ready, voltage=voltage), start, watch, responds)
    except (Shortfall, HydraulicsError) as error:
        emptied = emptied_tanks(ready.water)
        own_run = f"\nThe model's own run empties tank {emptied}." if emptied else ""
        if isinstance(error, Shortfall):
            raise _for_the_user(error, own_run, ready) from None
        raise SolverError(f"{error} Look for pumps that push against a closed path.{own_run}") from None


def _for_the_user(error: Shortfall, own_run: str, ready: Prepared) -> InfeasibleError:
    """With the buses whose voltage limits stood in the way, and the watched ones without them."""
    public = InfeasibleError(f"{error}{own_run}", error.proven)
    nodes = {miss.element for miss in error.found if miss.kind.endswith("voltage")}
    if nodes:
        study = feeder_study(ready.feeder, ready.settings, ready.water.problem.horizon, ready.water.clock_start)
        public.buses = tuple(
            dict.fromkeys(bus for (bus, _), name in zip(study.watched, study.node_names) if name in nodes)
        )
        public.monitor = tuple(dict.fromkeys(bus for bus, _ in study.watched if bus not in public.buses))
    return public


def _by_power_or_speed(ready: Prepared, start: Start, watch: Watch, responds: bool) -> tuple[Schedule, Prepared]:
    """Where a pump must run flat out, one power for a whole period may fall short of what its top speed gives."""
    try:
        return _confirmed(ready, start, watch, responds)
    except Shortfall as error:
        at_range = any(miss.kind.endswith("power") for miss in error.found)
        needs_response = any(miss.kind.endswith("voltage") for miss in error.found)
        if needs_response or not (at_range and any(drive.holds_power for drive in ready.water.problem.drives)):
            raise
        with contextlib.suppress(Shortfall, HydraulicsError):
            return _confirmed(replace(ready, water=holding_speed(ready.water)), start, watch, responds)
        raise


def _confirmed(ready: Prepared, start: Start, watch: Watch, responds: bool) -> tuple[Schedule, Prepared]:
    """Solve; then shorten the step or tighten the limits, and solve again, for as long as either is needed."""
    water, voltage, tightening = ready.water, ready.voltage, copy.deepcopy(ready.tightening)
    assert voltage is not None
    failed: list[Margin] = []
    for _ in range(_MOST_ATTEMPTS):
        problem = replace(start.problem(water), responds=responds)
        solver = _solver(ready, water, tightening.applied(problem, water), start, watch)
        solution = _agree(solver, voltage, problem, watch)
        answer = voltage.answer(solution.dispatch)
        schedule = assemble(
            water, problem, widened(solution, problem), answer, ready.method, ready.settings, ready.feeder
        )
        start = replace(start, earlier=schedule)
        step = step_for_order(problem, solution.disorder)
        if tightening.allow_for(solution, problem, water, step) or step:
            water = with_step(water, ready.settings, step) if step else water
            continue
        watch.report("checking the schedule in EPANET")
        reserved = solution.dispatch.reserve_down_kw.any() or solution.dispatch.reserve_up_kw.any()
        failed = broken_in_epanet(schedule, _CHECKED_PATHS if reserved else 0)
        watch.remaining()
        if not failed:
            return schedule, replace(ready, water=water, tightening=tightening)
        if step := step_for_agreement(problem, failed):
            water = with_step(water, ready.settings, step)
        elif not [margin for margin in failed if tightening.add(margin)]:
            break
    causes = "; ".join(map(describe, failed)) or "tank levels overshoot at every hydraulic step tried"
    raise SolverError(f"EPANET does not confirm the schedule, so it is not returned: {causes}.")


def _solver(ready: Prepared, water: WaterStudy, problem: Problem, start: Start, watch: Watch) -> _WaterSolver:
    if not problem.network.floating:
        return PaperSolver(Station(problem), ready.method["head_loss"], watch)
    search = Search(problem, water.most_kw, watch)
    plan, close = start.plan(water, search, ready.settings)
    if not close:
        refuse_beyond_reach(problem, search.options.full_speed.simulator, emptied_at(water) < math.inf, watch)
    solver = FloatingSolver(search, plan, water.can_fill, thorough=not close)
    return CrossCheck(solver) if ready.method["solver"] == "ipopt" else solver


def _voltage_limits(ready: Prepared, start: Start) -> VoltageLimits:
    water, method = ready.water, ready.method
    horizon = start.problem(water).horizon
    study = feeder_study(ready.feeder, ready.settings, horizon, water.clock_start)
    if ready.voltage is not None:
        return ready.voltage.later(study)
    together = not water.problem.network.floating and len(water.most_kw) > 1
    return VoltageLimits(study, method["power_flow"], method["policy"], water.most_kw, together)


def _agree(solver: _WaterSolver, voltage: VoltageLimits, problem: Problem, watch: Watch) -> Solution:
    """Solve under the voltage cuts, and let the voltage side correct them, until it accepts the dispatch."""
    periods, second_chances = range(problem.horizon.periods), _SECOND_CHANCES
    for round_ in range(1, _MOST_ROUNDS + 1):
        watch.report(f"solving the water side, round {round_}")
        cuts = [voltage.cuts(t) for t in periods]
        try:
            solution = solver.solve(cuts)
        except Shortfall as error:
            second_chances -= 1
            if not _loosened(voltage, cuts, error):
                raise
            if second_chances < 0:
                # Cuts that are still cautious prove nothing.
                raise infeasible(problem, error.found, proven=False) from None
            continue
        watch.remaining()
        watch.report(f"checking the worst voltages, round {round_}")
        if voltage.refine(solution.dispatch):
            return solution
    raise SolverError(f"The pump schedule and the voltage limits did not settle in {_MOST_ROUNDS} rounds.")


def _loosened(voltage: VoltageLimits, before: list[Cuts], error: Shortfall) -> bool:
    """Whether cuts that stood in the way of the best attempt turn out to be more cautious than the feeder needs."""
    periods = {miss.period for miss in error.found if miss.kind.endswith("voltage")}
    if error.dispatch is None or not periods:
        return False
    voltage.refine(error.dispatch)
    stacked = error.dispatch.stacked()
    return any(
        voltage.cuts(t).margin(stacked[t]).min(initial=1) > before[t].margin(stacked[t]).min() + 1e-6 for t in periods
    )


def largest_sigma(ready: Prepared, watch: Watch, responds: bool) -> float:
    """By bisection, each trial being a whole solve. Errors given by load keep their proportions."""
    sigma = feeder_study(ready.feeder, ready.settings, ready.water.problem.horizon, 0).load_sigma
    shape = sigma / sigma.max() if sigma.any() else sigma + 1
    # The search for floating tanks is local, so more digits would be noise.
    precision = 2e-4 if ready.water.problem.network.floating else 1e-5

    def attempt(value: float) -> None:
        watch.report(f"trying sigma = {value:.5f}")
        settings = replace(ready.settings, sigma=tuple((value * shape).tolist()))
        solve(replace(ready, settings=settings, voltage=None), Start(), replace(watch, tell=None), responds)

    attempt(0.0)
    low, high = 0.0, None
    while low < 1 and (high is None or high - low > precision):
        trial = min(max(2 * low, 0.04), 1.0) if high is None else (low + high) / 2
        try:
            attempt(trial)
            low = trial
        except InfeasibleError:
            high = trial
    return low
