"""One solve: which method finds the schedule, and what the user is told of it."""

import math
from dataclasses import replace

import numpy as np

from ..epanet.toolkit import Unsolvable
from ..errors import InfeasibleError, InputError, SolverError
from ..power.study import FeederStudy
from ..problem.data import Problem
from ..problem.price_days import check_prices
from ..problem.switching import Switching
from ..schedule import Schedule
from ..solvers.floating.reach import beyond_reach
from ..solvers.full.cross_check import CrossCheck, refuse_what_ipopt_cannot_check
from ..solvers.full.solver import PaperSolver
from ..solvers.status import Deadline, OutOfTime
from ..validation.own_day import own_voltages
from ..validation.voltage import VoltageCheck
from .easing import Easing, least_eased, with_cautions
from .floor import needs_of
from .initial_state import InitialState
from .loop import Search
from .prepared import Prepared, with_own_voltage_limits
from .refusals import for_the_user, hopeless_voltages
from .review import Review
from .stops import with_stops
from .study import emptied_at
from .triggers import with_triggers_tried


def solve(
    ready: Prepared, initial: InitialState, deadline: Deadline, responds: bool = True, first: bool = False
) -> tuple[Schedule, Prepared]:
    """The cheapest schedule that EPANET has confirmed, or the `first`, and what a later solve can reuse."""
    study = ready.feeder_study()
    problem, begun = initial.problem(ready.water)
    check_prices(problem.settings, problem.horizon)
    problem = replace(problem, responds=responds and bool(study and study.load_sigma.any()))
    deadline.report(_size(problem, study))
    try:
        ready = replace(ready, begun=begun, voltage=ready.feeder_side(problem.horizon))
    except InfeasibleError as error:
        raise hopeless_voltages(error, ready, Easing.whole(problem).of(problem), deadline) from None
    if problem.settings.has_triggers:
        ready = _with_needs(ready, problem, deadline)
        problem = ready.needs.of(problem) if ready.needs else problem
    learnt, whole = ready, Easing.whole(problem)
    search: Search | None = None

    def attempt(easing: Easing) -> Schedule:
        nonlocal learnt, search
        eased, its_problem = replace(ready, easing=easing), easing.of(problem)
        if problem.network.floating:
            search = Search(eased, initial, its_problem, deadline, first, search.best_plan if search else None)
            schedule, learnt = _by_search(search, eased, its_problem, deadline, first, easing == whole)
        else:
            schedule, learnt = _by_the_papers_program(eased, its_problem, deadline)
        return schedule

    stand_in = None
    try:
        may_run_out = ready.needs is not None and math.isfinite(deadline.limit)
        if (whole.has_outages or may_run_out) and problem.network.floating and not first:
            # No seed is likely to do without the own run's outages, or to keep a ceiling, and the search may be long.
            stand_in = Search(replace(ready, easing=whole), initial, whole.of(problem), deadline, True).first_seed()
        schedule = attempt(whole) if first else least_eased(problem, attempt)
    except OutOfTime as error:
        if stand_in is None:
            raise for_the_user(error, ready) from None
        notes = deadline.note, *stand_in.notes
        stand_in = replace(stand_in, relaxed_cost=math.nan, notes=notes, cut_short=deadline.note)
        schedule = with_cautions(stand_in, problem)
    except (InfeasibleError, SolverError, Unsolvable) as error:
        raise for_the_user(error, ready) from None
    schedule = _with_delays(with_stops(schedule, problem), ready)
    if ready.needs and not first:
        deadline.report("trying the triggers in EPANET")
        schedule = with_triggers_tried(schedule, ready.needs)
    return schedule, learnt


def _with_needs(ready: Prepared, problem: Problem, deadline: Deadline) -> Prepared:
    """A replan keeps the floor of the result that it starts from."""
    if ready.needs is not None:
        return ready
    deadline.report("finding the floor of levels")
    try:
        needs = needs_of(ready.water, ready.feeder_side(problem.horizon), problem.horizon.start, deadline)
        return replace(ready, needs=needs)
    except SolverError as error:
        raise for_the_user(error, ready) from None


def _by_the_papers_program(ready: Prepared, problem: Problem, deadline: Deadline) -> tuple[Schedule, Prepared]:
    if not Switching(problem).permits(problem.available):
        raise InputError(
            "With valve and booster tanks the pumps run all the time, but max_starts or min_rest keeps one from "
            "starting. Leave those out, or give every tank the 'floating' formulation."
        )
    review = Review(ready, problem, deadline)
    solver = PaperSolver(review.backed_off, ready.method["head_loss"], deadline, ready.method["solver"] == "ipopt")
    return review.settled(solver), review.ready


def _by_search(
    search: Search, ready: Prepared, problem: Problem, deadline: Deadline, first: bool, is_last: bool
) -> tuple[Schedule, Prepared]:
    by_ipopt = ready.method["solver"] == "ipopt"
    if by_ipopt:
        refuse_what_ipopt_cannot_check(problem)
    if not search.only_adjusts:
        own_run_empties = emptied_at(ready.water) < math.inf
        if proof := beyond_reach(problem, search.simulator, own_run_empties, deadline):
            raise proof
    best = search.run(is_last)
    schedule = best.schedule
    if by_ipopt:
        schedule = best.review.settled(CrossCheck(best.candidate))
    relaxed_cost, summaries = (math.nan, []) if first else search.relaxed_cost(best)
    schedule = replace(
        schedule,
        relaxed_cost=float(np.minimum(relaxed_cost, schedule.cost)),
        notes=(*search.notes(), *schedule.notes),
        cut_short=search.cut_short,
    )
    return schedule, replace(best.review.ready, summaries=summaries)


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
