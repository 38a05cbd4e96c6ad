"""The feeder and EPANET have the last word: a proposal is confirmed, or answered with tighter limits, or rejected."""

import logging
from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..errors import SolverError
from ..problem.data import Backoff, Problem
from ..problem.diagnosis import Shortfall, infeasible
from ..problem.limit import Cuts
from ..problem.recipe import backed_off, cuts_of
from ..problem.voltages import Voltage
from ..schedule import Schedule
from ..solvers.solution import Solution, WaterSolver
from ..solvers.status import Deadline
from ..validation.run import broken_in_epanet
from ..validation.voltage_today import worsenings
from .assemble import assemble
from .backoff import for_overshoot, keeps_bounds, remedy, step_for_order, widened
from .export_check import fault_of_export
from .prepared import Prepared
from .study import with_step
from .triggers import broken_on_call
from .worse_voltages import rule_out

_LOG = logging.getLogger(__name__)
# Random paths of pump power that EPANET runs, besides the extremes.
_CHECKED_PATHS = 4
# One proposal may be answered this often in all, by EPANET, and with looser cuts.
_MOST_ROUNDS, _MOST_SETBACKS, _MOST_LOOSENINGS = 40, 10, 3
# pu by which a cut must have moved to count as loosened, rather than rounded.
_LOOSER = 1e-6


class NotConfirmed(SolverError):
    """The water side did not come to agree with the feeder, or with EPANET."""


class Review:
    """It starts from the limits in `ready`, and keeps what its checks learn: cuts, back-offs and a shorter step.

    `problem` has the limits as the user set them, and `backed_off` is what the solvers must meet.
    """

    def __init__(self, ready: Prepared, problem: Problem, deadline: Deadline) -> None:
        self.voltage = ready.feeder_side(problem.horizon)
        self.ready = replace(ready, voltage=self.voltage)
        self.problem, self._deadline = problem, deadline
        self.backed_off = backed_off(problem, ready.backoff)

    def cuts(self) -> list[Cuts]:
        """By period."""
        return [cuts_of(self.backed_off, t, self.voltage.cuts(t)) for t in range(self.problem.horizon.periods)]

    def settled(self, solver: WaterSolver) -> Schedule:
        """Ask the solver until the feeder and EPANET confirm its answer. Raises `Shortfall` or `NotConfirmed`."""
        setbacks, loosenings = 0, 0
        for round_ in range(1, _MOST_ROUNDS + 1):
            self._deadline.report(f"solving the water side, round {round_}")
            try:
                solution = solver.solve(self.backed_off, self.cuts())
            except Shortfall as error:
                if not self._loosened(error):
                    raise
                loosenings += 1
                if loosenings > _MOST_LOOSENINGS:
                    # Cuts that are still cautious prove nothing.
                    raise infeasible(self.backed_off, error.found, proven=False) from None
                continue
            self._deadline.remaining()
            if self.ready.feeder is not None:
                self._deadline.report(f"checking the worst voltages, round {round_}")
            if not self.voltage.refine(solution.dispatch):
                continue
            before, verdict = self.backed_off, self._in_epanet(solution)
            if isinstance(verdict, Schedule):
                if not (worse := worsenings(verdict)):
                    return verdict
                rule_out(self.voltage, worse)
                continue
            _LOG.info("EPANET finds %s.", verdict)
            setbacks += 1
            if self.backed_off is before or setbacks == _MOST_SETBACKS:
                raise NotConfirmed(f"EPANET does not confirm the schedule, so it is not returned: {verdict}.")
        raise NotConfirmed(f"The pump schedule and the voltage limits did not settle in {_MOST_ROUNDS} rounds.")

    def _loosened(self, error: Shortfall) -> bool:
        """Whether cuts that stood in the way of the best attempt turn out to be more cautious than the feeder needs."""
        periods = {found.period for found in error.found if isinstance(found.limit, Voltage)}
        if error.dispatch is None or not periods:
            return False
        stacked = error.dispatch.stacked()

        def least_margins() -> Floats:
            return np.array([self.voltage.cuts(t).margin(stacked[t]).min(initial=1) for t in periods])

        before = least_margins()
        self.voltage.refine(error.dispatch)
        if loosened := bool((least_margins() > before + _LOOSER).any()):
            _LOG.info("No schedule under the voltage cuts, which were too cautious and are loosened.")
        return loosened

    def _in_epanet(self, solution: Solution) -> Schedule | str:
        """The schedule if it is safe. Else what is wrong with it, after any change that may cure that."""
        problem, step = self.problem, step_for_order(self.problem, solution)
        backoff = for_overshoot(self.ready.backoff, solution, (step or problem.horizon.step) / problem.horizon.step)
        if step or backoff is not self.ready.backoff:
            self._revise(backoff, step)
            if step or not keeps_bounds(solution, self.backed_off):
                return "that tank levels overshoot at this hydraulic step"
        schedule = assemble(self.ready, problem, widened(solution, problem), self.voltage.answer(solution.dispatch))
        self._deadline.report("checking the schedule in EPANET")
        if not (failed := broken_in_epanet(schedule, _CHECKED_PATHS) or broken_on_call(schedule)):
            return fault_of_export(schedule) or schedule
        step, tighter = remedy(failed, problem, backoff)
        if step or tighter != backoff:
            self._revise(tighter, step)
        return "; ".join(margin.describe(problem.horizon.clock) for margin in failed)

    def _revise(self, backoff: Backoff, step: int | None = None) -> None:
        self.ready = replace(self.ready, backoff=backoff)
        if step:
            self.ready = replace(self.ready, water=with_step(self.ready.water, self.ready.settings, step))
            finer = self.ready.begun.no_worse(self.ready.water.problem)
            horizon = replace(self.problem.horizon, step=step)
            problem = replace(
                self.problem,
                horizon=horizon,
                limits=finer.limits,
                empty_seconds=finer.empty_seconds,
                tariff=finer.tariff.since(horizon),
            )
            self.problem = self.ready.easing.of(problem)
        _LOG.info("Planning on, with a hydraulic step of %d s and %s.", self.problem.horizon.step, backoff)
        self.backed_off = backed_off(self.problem, backoff)
