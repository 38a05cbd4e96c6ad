"""One solve: the water side and the voltage side take turns, and EPANET has the last word."""

from __future__ import annotations

import contextlib
import copy
import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Protocol

from wntr.network import WaterNetworkModel

from ..errors import InfeasibleError, InputError, SolverError
from ..io.inp_writer import plain_inp
from ..io.plausibility import check_plausible
from ..power.feeder import Feeder
from ..robust.diagnosis import Shortfall, infeasible
from ..robust.dispatch import Cuts
from ..robust.floating.modes import Summary
from ..robust.floating.reach import refuse_beyond_reach
from ..robust.floating.solver import Effort, FloatingSolver
from ..robust.floating.switching import Switching
from ..robust.full.cross_check import CrossCheck
from ..robust.full.solver import PaperSolver
from ..robust.problem import OutOfTime, Problem, Solution, Watch
from ..robust.voltage import VoltageLimits
from ..schedule import Schedule, feeder_study
from ..settings import Settings, choice
from ..validation.margin import Margin
from ..validation.run import broken_in_epanet
from ..validation.verdict import describe
from ..water.snapshot import HydraulicsError
from .assemble import assemble
from .remedy import Tightening, causes, step_for_agreement, step_for_order, widened
from .start import Start
from .study import (
    MAX_JUNCTIONS,
    WaterStudy,
    emptied_at,
    emptied_tanks,
    own_speeds,
    prepare,
    study_horizon,
    usual_plans,
    with_step,
)

_LOG = logging.getLogger(__name__)
CUT_SHORT = "ended the search, so a cheaper schedule may exist."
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
    """Proposes schedules that are cheaper than `to_beat`; each is accepted, rejected, or the problem revised."""

    @property
    def to_beat(self) -> float: ...
    @property
    def summaries(self) -> list[list[Summary]] | None: ...
    def solve(self, cuts: list[Cuts]) -> Solution | None: ...
    def accept(self) -> None: ...
    def reject(self) -> None: ...
    def revise(self, problem: Problem) -> None: ...


class _Unsettled(SolverError):
    """The water side did not come to agree with the voltage side, or with EPANET."""


class _Unconfirmed(SolverError):
    """EPANET confirmed none of a solver's schedules."""


@dataclass(frozen=True)
class Prepared:
    """The work that a later solve of the same model, feeder and settings need not repeat."""

    feeder: Feeder
    settings: Settings
    method: dict[str, str]
    water: WaterStudy
    voltage: VoltageLimits | None = None
    tightening: Tightening = field(default_factory=Tightening)
    summaries: list[list[Summary]] = field(default_factory=list)

    @property
    def question(self) -> tuple[object, ...]:
        formulations = [tank.formulation for tank in self.water.problem.network.tanks]
        return self.feeder, self.settings.to_dict(), self.method, self.water.inp, formulations


_Found = tuple[Schedule, Prepared]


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
    if earlier is not None and earlier.question == (feeder, settings.to_dict(), method, inp, formulations):
        return earlier
    return Prepared(feeder, settings, method, prepare(wn, inp, settings, horizon, method["policy"] == "affine"))


def solve(
    ready: Prepared, start: Start, watch: Watch, responds: bool = True, first: bool = False
) -> tuple[Schedule, Prepared]:
    """The cheapest schedule that EPANET has confirmed, or the `first`, and what a later solve can reuse."""
    ready = replace(ready, voltage=_voltage_limits(ready, start))
    responds &= bool(feeder_study(ready.feeder, ready.settings, ready.water.problem.horizon, 0).load_sigma.any())
    best = None
    try:
        for best in _schedules(ready, start, watch, responds):
            if first:
                return best
    except (OutOfTime, InfeasibleError, _Unsettled, HydraulicsError) as error:
        if best is not None:
            why = f"The time limit of {watch.limit:g} s" if isinstance(error, OutOfTime) else f"An error ({error})"
            return _noted(best, f"{why} {CUT_SHORT}")
        if not isinstance(error, Shortfall | HydraulicsError):
            raise
        emptied = emptied_tanks(ready.water)
        own_run = f"\nThe model's own run empties tank {emptied}." if emptied else ""
        if isinstance(error, Shortfall):
            raise _for_the_user(error, own_run, ready) from None
        raise SolverError(f"{error} Look for pumps that push against a closed path.{own_run}") from None
    assert best is not None
    return best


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


def _schedules(ready: Prepared, start: Start, watch: Watch, responds: bool) -> Iterator[_Found]:
    """Ever cheaper schedules; raises if there is none."""
    problem = replace(start.problem(ready.water), responds=responds)
    tightened = ready.tightening.applied(problem, ready.water)
    if not problem.network.floating:
        if not Switching(problem).permits(problem.available):
            raise InputError(
                "With valve and booster tanks the pumps run all the time, but max_starts or min_rest keeps one from "
                "starting. Leave those out, or give every tank the 'floating' formulation."
            )
        yield from _confirmed(PaperSolver(tightened, ready.method["head_loss"], watch), ready, problem, watch)
        return
    water, plans, earlier = ready.water, start.plans(problem), start.earlier
    own, periods = own_speeds(water, problem.horizon), problem.horizon.periods
    summaries = ready.summaries[-periods:] if len(ready.summaries) >= periods else None
    close = plans and earlier and earlier._settings == ready.settings and all(d.variable for d in problem.drives)
    solver = FloatingSolver(
        tightened, water.most_kw, watch, plans, own, Effort.ADJUST if close else Effort.SEARCH, summaries
    )
    if not close:
        refuse_beyond_reach(problem, solver.copies.simulator, emptied_at(water) < math.inf, watch)
    yield from _owning_up(_searched(solver, ready, problem, watch), solver)


def _searched(solver: FloatingSolver, ready: Prepared, problem: Problem, watch: Watch) -> Iterator[_Found]:
    """The model's own run and pumping all day are tried last, under the limits and step that the search began with."""
    if ready.method["solver"] == "ipopt":
        yield from _confirmed(CrossCheck(solver), ready, problem, watch)
        return
    usual, failure = solver.checking(usual_plans(ready.water, problem)), None
    try:
        yield from _confirmed(solver, ready, problem, watch)
    except (Shortfall, _Unconfirmed) as error:
        failure = error
    usual.to_beat, usual.summaries = solver.to_beat, solver.summaries
    with contextlib.suppress(_Unconfirmed):
        yield from _confirmed(usual, ready, problem, watch)
    if failure is not None and math.isinf(usual.to_beat):
        raise failure


def _owning_up(schedules: Iterator[_Found], solver: FloatingSolver) -> Iterator[_Found]:
    """Steady states that were not found get a note. Where there is no schedule, they make that no refusal."""

    def failures() -> str:
        return f"The hydraulic equations failed to converge in {solver.failures} trials, which were left out."

    found = None
    try:
        for found in schedules:
            yield _noted(found, failures()) if solver.failures else found
    except Shortfall as error:
        if solver.failures and found is None:
            raise HydraulicsError(f"No schedule was found, but one may have been missed. {failures()}") from error
        raise
    if found is not None and solver.failures:
        yield _noted(found, failures())


def _noted(found: _Found, note: str) -> _Found:
    return replace(found[0], notes=(note, *found[0].notes)), found[1]


def _confirmed(solver: _WaterSolver, ready: Prepared, problem: Problem, watch: Watch) -> Iterator[_Found]:
    """The solver's proposals that EPANET confirms, if need be with a shorter step or tighter limits."""
    water, voltage, tightening = ready.water, ready.voltage, copy.deepcopy(ready.tightening)
    assert voltage is not None
    failed: list[Margin] = []
    attempts = 0
    while attempts < _MOST_ATTEMPTS and (solution := _agree(solver, voltage, problem, watch)) is not None:
        answer = voltage.answer(solution.dispatch)
        schedule = assemble(
            water, problem, widened(solution, problem), answer, ready.method, ready.settings, ready.feeder
        )
        step = step_for_order(problem, max(solution.disorder, solution.chatter))
        if not (tightening.allow_for(solution, problem, water, step) or step):
            watch.report("checking the schedule in EPANET")
            reserved = solution.dispatch.reserve_down_kw.any() or solution.dispatch.reserve_up_kw.any()
            if not (failed := broken_in_epanet(schedule, _CHECKED_PATHS if reserved else 0)):
                solver.accept()
                kept = copy.deepcopy(tightening)
                yield schedule, replace(ready, water=water, tightening=kept, summaries=solver.summaries or [])
                continue
            _LOG.info("EPANET finds %s.", "; ".join(map(describe, failed)))
            mend = causes(failed, problem, tightening)
            if not (step := step_for_agreement(problem, mend)) and not [m for m in mend if tightening.add(m)]:
                attempts += 1
                solver.reject()
                continue
        attempts += 1
        if step:
            _LOG.info("The hydraulic step becomes %d s.", step)
            water = with_step(water, ready.settings, step)
            horizon = replace(problem.horizon, step=step)
            problem = replace(
                problem, horizon=horizon, limits=water.problem.limits, tariff=water.problem.tariff.since(horizon)
            )
        solver.revise(tightening.applied(problem, water))
    if attempts >= _MOST_ATTEMPTS and not math.isinf(solver.to_beat):
        raise _Unsettled(f"EPANET's check failed {attempts} times.")
    if attempts and math.isinf(solver.to_beat):
        found = "; ".join(map(describe, failed)) or "tank levels overshoot at every hydraulic step tried"
        raise _Unconfirmed(f"EPANET does not confirm the schedule, so it is not returned: {found}.")


def _voltage_limits(ready: Prepared, start: Start) -> VoltageLimits:
    water, method = ready.water, ready.method
    horizon = start.problem(water).horizon
    study = feeder_study(ready.feeder, ready.settings, horizon, water.clock_start)
    if ready.voltage is not None:
        return ready.voltage.later(study)
    together = not water.problem.network.floating and len(water.most_kw) > 1
    return VoltageLimits(study, method["power_flow"], method["policy"], water.most_kw, together)


def _agree(solver: _WaterSolver, voltage: VoltageLimits, problem: Problem, watch: Watch) -> Solution | None:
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
        if solution is None:
            return None
        watch.remaining()
        watch.report(f"checking the worst voltages, round {round_}")
        if voltage.refine(solution.dispatch):
            return solution
    raise _Unsettled(f"The pump schedule and the voltage limits did not settle in {_MOST_ROUNDS} rounds.")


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
        solve(
            replace(ready, settings=settings, voltage=None, summaries=[]),
            Start(),
            replace(watch, tell=None),
            responds,
            first=True,
        )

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
