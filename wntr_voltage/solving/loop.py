"""One solve: the water side and the voltage side take turns, and EPANET has the last word."""

import itertools
import logging
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..cuts.feeder_side import FeederSide
from ..epanet.toolkit import Unsolvable
from ..errors import InfeasibleError, InputError, SolverError
from ..power.study import FeederStudy
from ..problem.data import Problem
from ..problem.diagnosis import Shortfall, infeasible
from ..problem.limit import Cuts
from ..problem.recipe import backed_off, cuts_of
from ..problem.switching import Switching
from ..problem.voltages import Voltage
from ..schedule import Schedule
from ..solvers.floating.reach import beyond_reach
from ..solvers.floating.solver import Effort, FloatingSolver
from ..solvers.full.cross_check import CrossCheck
from ..solvers.full.solver import PaperSolver
from ..solvers.solution import Solution, WaterSolver
from ..solvers.status import Deadline, OutOfTime
from ..validation.own_day import own_voltages
from ..validation.voltage import VoltageCheck
from ..water.snapshot import HydraulicsError
from .initial_state import InitialState
from .kept_controls import ReviewBySampling
from .prepared import Prepared, with_own_voltage_limits
from .refusals import for_the_user, hopeless_voltages
from .review import Review
from .study import emptied_at, own_speeds, usual_plans

_LOG = logging.getLogger(__name__)
_MOST_ROUNDS = 40
_MOST_ATTEMPTS = 10
_SECOND_CHANCES = 3
# pu by which a cut must have moved to count as loosened, rather than rounded.
_LOOSER = 1e-6


class _Unsettled(SolverError):
    """The water side did not come to agree with the voltage side, or with EPANET."""


def solve(
    ready: Prepared, initial: InitialState, deadline: Deadline, responds: bool = True, first: bool = False
) -> tuple[Schedule, Prepared]:
    """The cheapest schedule that EPANET has confirmed, or the `first`, and what a later solve can reuse."""
    study = ready.feeder_study()
    problem = replace(initial.problem(ready.water), responds=responds and bool(study and study.load_sigma.any()))
    deadline.report(_size(problem, study))
    try:
        voltage = ready.feeder_side(problem.horizon)
    except InfeasibleError as error:
        raise hopeless_voltages(error, ready, problem, deadline) from None
    ready, tests = replace(ready, voltage=voltage), itertools.count()
    sampled = ready.settings.controls == "keep" and problem.network.floating
    best: tuple[Schedule, Prepared] | None = None
    refusal: Exception | None = None
    search, cut_short = _solver(ready, initial, problem, deadline), ""
    for solver, voltage in _in_turn(search, ready, problem):
        review = ReviewBySampling(ready, problem, deadline, tests) if sampled else Review(ready, problem, deadline)
        try:
            while review.attempts < _MOST_ATTEMPTS and not (first and best):
                if (solution := _agree(solver, voltage, review, deadline)) is None:
                    break
                schedule = review.confirmed(solver, solution, voltage)
                if schedule and (best is None or schedule.cost < best[0].cost):
                    best = schedule, review.ready
            if best and review.attempts >= _MOST_ATTEMPTS:
                raise _Unsettled(f"EPANET's check failed {review.attempts} times.")
            if review.attempts:
                refusal = refusal or SolverError(
                    f"EPANET does not confirm the schedule, so it is not returned: {review.finding}."
                )
        except Shortfall as error:
            _LOG.info("%s", error)
            refusal = refusal or error
        except (OutOfTime, InfeasibleError, _Unsettled, HydraulicsError, Unsolvable) as error:
            if best is None and isinstance(error, _Unsettled):
                _LOG.info("%s", error)
                refusal = refusal or error
                continue
            if best is None:
                raise for_the_user(error, ready) from None
            why = f"The time limit of {deadline.limit:g} s" if isinstance(error, OutOfTime) else f"An error ({error})"
            cut_short = f"{why} ended the search, so a cheaper schedule may exist."
            break
    failures = f"The hydraulic equations failed to converge in {search.failures} trials, which were left out."
    if best is None:
        if search.failures and isinstance(refusal, Shortfall):
            refusal = HydraulicsError(f"No schedule was found, but one may have been missed. {failures}")
        assert refusal is not None
        raise for_the_user(refusal, ready)
    notes = (*[cut_short] * bool(cut_short), *[failures] * bool(search.failures), *best[0].notes)
    summaries = search.summaries if isinstance(search, FloatingSolver) else None
    return replace(_with_delays(best[0], ready), notes=notes, cut_short=cut_short), replace(
        best[1], summaries=summaries or []
    )


def _size(problem: Problem, study: FeederStudy | None) -> str:
    horizon, network = problem.horizon, problem.network
    feeder = "no feeder" if study is None else f"{len(study.watched):,} watched nodes"
    return (
        f"scheduling {(horizon.end - horizon.start) / 3600:g} h in {horizon.periods} periods: {len(problem.drives)} of "
        f"{len(network.pumps)} pumps, {len(network.tanks)} tanks, {network.ports.start:,} junctions, {feeder}"
    )


def _with_delays(schedule: Schedule, ready: Prepared) -> Schedule:
    """Controls with delays take hours to settle from the file's state, so the bounds take in the way there."""
    study = ready.feeder_study(schedule.operation.horizon)
    if study is None or not study.circuit.has_delays:
        return schedule
    with VoltageCheck.of(schedule, study, "ac") as check:
        own = np.clip(own_voltages(schedule, check), *check.study.node_limits)
    lower = replace(schedule.lower, voltage_pu=np.fmin(schedule.lower.voltage_pu, own[0]))
    return replace(
        schedule, lower=lower, upper=replace(schedule.upper, voltage_pu=np.fmax(schedule.upper.voltage_pu, own[1]))
    )


def _solver(ready: Prepared, initial: InitialState, problem: Problem, deadline: Deadline) -> WaterSolver:
    water, tightened = ready.water, backed_off(problem, ready.backoff)
    if not problem.network.floating:
        if not Switching(problem).permits(problem.available):
            raise InputError(
                "With valve and booster tanks the pumps run all the time, but max_starts or min_rest keeps one from "
                "starting. Leave those out, or give every tank the 'floating' formulation."
            )
        return PaperSolver(tightened, ready.method["head_loss"], deadline, ready.method["solver"] == "ipopt")
    plans, earlier, periods = initial.plans(problem), initial.earlier, problem.horizon.periods
    summaries = ready.summaries[-periods:] if len(ready.summaries) >= periods else None
    close = plans and earlier and earlier.settings == ready.settings and all(d.variable for d in problem.drives)
    effort, own = Effort.ADJUST if close else Effort.SEARCH, own_speeds(water, problem.horizon)
    solver = FloatingSolver(tightened, water.most_kw, deadline, plans, own, effort, summaries)
    if not close and (
        shortfall := beyond_reach(problem, solver.copies.simulator, emptied_at(water) < math.inf, deadline)
    ):
        raise for_the_user(shortfall, ready)
    return CrossCheck(solver) if ready.method["solver"] == "ipopt" else solver


def _in_turn(search: WaterSolver, ready: Prepared, problem: Problem) -> Iterator[tuple[WaterSolver, FeederSide]]:
    """After the search, plainer ways to run the pumps are tried, under the limits and step that it began with.

    They have the first cuts: where taps step, one that was learnt at a middling power can forbid a safe one.
    """
    assert ready.voltage is not None
    fresh, study = replace(ready, voltage=ready.feeder_side(problem.horizon)), ready.feeder_study()
    yield search, ready.voltage
    if not isinstance(search, FloatingSolver):
        return
    tightened = backed_off(problem, ready.backoff)
    if math.isinf(search.to_beat) and study and study.circuit.has_controls and any(d.variable for d in problem.drives):
        _LOG.info("Searching as for fixed drives.")
        search = search.successor(tightened, [], Effort.SWITCH)
        yield search, fresh.feeder_side(problem.horizon)
    _LOG.info("Trying the model's own run, and pumping all day.")
    usual = search.successor(tightened, usual_plans(ready.water, problem), Effort.CHECK)
    yield usual, fresh.feeder_side(problem.horizon)


def _agree(solver: WaterSolver, voltage: FeederSide, review: Review, deadline: Deadline) -> Solution | None:
    """Solve under the voltage cuts, and let the voltage side correct them, until it accepts the dispatch."""
    problem, second_chances = backed_off(review.problem, review.ready.backoff), _SECOND_CHANCES
    for round_ in range(1, _MOST_ROUNDS + 1):
        deadline.report(f"solving the water side, round {round_}")
        cuts = [voltage.cuts(t) for t in range(problem.horizon.periods)]
        try:
            solution = solver.solve([cuts_of(problem, t, period) for t, period in enumerate(cuts)])
        except Shortfall as error:
            if not _loosened(voltage, cuts, error):
                raise
            if (second_chances := second_chances - 1) < 0:
                # Cuts that are still cautious prove nothing.
                raise infeasible(problem, error.found, proven=False) from None
            _LOG.info("No schedule under the voltage cuts, which were too cautious and are loosened.")
            continue
        if solution is None:
            return None
        deadline.remaining()
        if review.ready.feeder is not None:
            deadline.report(f"checking the worst voltages, round {round_}")
        if voltage.refine(solution.dispatch):
            return solution
    raise _Unsettled(f"The pump schedule and the voltage limits did not settle in {_MOST_ROUNDS} rounds.")


def _loosened(voltage: FeederSide, before: list[Cuts], error: Shortfall) -> bool:
    """Whether cuts that stood in the way of the best attempt turn out to be more cautious than the feeder needs."""
    periods = {found.period for found in error.found if isinstance(found.limit, Voltage)}
    if error.dispatch is None or not periods:
        return False
    voltage.refine(error.dispatch)
    stacked = error.dispatch.stacked()
    return any(
        voltage.cuts(t).margin(stacked[t]).min(initial=1) > before[t].margin(stacked[t]).min() + _LOOSER
        for t in periods
    )


def largest_sigma(ready: Prepared, deadline: Deadline, responds: bool) -> float:
    """By bisection, each trial being a whole solve. Errors given by load keep their proportions."""
    study = ready.feeder_study()
    assert study is not None
    sigma = study.load_sigma
    shape = sigma / sigma.max() if sigma.any() else sigma + 1
    # The search for floating tanks is local, so more digits would be noise.
    precision = 2e-4 if ready.water.problem.network.floating else 1e-5

    def attempt(value: float) -> None:
        deadline.report(f"trying sigma = {value:.5f}")
        settings = replace(ready.settings, sigma=tuple((value * shape).tolist()))
        solve(
            with_own_voltage_limits(replace(ready, settings=settings)),
            InitialState(),
            replace(deadline, tell=None),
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
