"""Links that stay on their own controls. No proof covers them, so schedules are tried in EPANET on random days."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..problem.data import Backoff, Problem
from ..problem.dispatch import Dispatch
from ..problem.recipe import LIMITS
from ..problem.terms import Measure, Usage, usage_of
from ..schedule import Schedule
from ..solvers.solution import Solution
from ..solvers.status import Deadline
from ..validation.margin import Margin
from ..validation.observer import Observer, observing
from ..water.timetable import Timetable
from .assemble import assemble
from .backoff import spare_in, tightened
from .export_check import fault_of_export
from .prepared import Prepared
from .review import Review
from .triggers import broken_on_call

# Days on which a schedule is tuned, before the fresh ones that test it.
_TUNING_DAYS = 12
# A test shows that at most this share of days fail, and all tests of a solve together are wrong with this chance.
_FAILING_SHARE = _RISK = 0.05
# The share of that chance which each test leaves for later ones.
_RISK_KEPT = 0.2
# The power of a pump that holds its speed is taken to stray this many times as far as it was seen to.
_DRIFT_SAFETY = 1.2
# The least share of its power by which a pump's drift grows after it has broken a limit.
_LEAST_DRIFT = 0.002


class ReviewBySampling(Review):
    """A schedule's tables are what EPANET shows with the controls on, and a setback brings its own timetable."""

    def __init__(self, ready: Prepared, problem: Problem, deadline: Deadline, tests: Iterator[int]) -> None:
        """`tests` numbers the tests of the whole solve from 0."""
        super().__init__(ready, problem, deadline)
        self._tests = tests

    def _in_epanet(self, solution: Solution) -> Schedule | str:
        self._deadline.report("trying the schedule in EPANET, with the controls on")
        draft = assemble(self.ready, self.problem, solution, self.voltage.answer(solution.dispatch))
        with observing(draft, self.problem.timetable.links, self._deadline.remaining) as seen:
            failed = seen.days(_TUNING_DAYS, seed=0) or broken_on_call(draft)
            timetable = seen.timetable.without(set())
            as_forecast = _is_same(timetable, self.problem.timetable)
            self.problem = replace(self.problem, timetable=timetable)
            dispatch = self._dispatch(solution, seen)
            strays = not failed and not self._allows(dispatch)
            if not failed and not strays:
                test = next(self._tests)
                risk = _RISK * (1 - _RISK_KEPT) * _RISK_KEPT**test
                days = math.ceil(math.log(risk) / math.log(1 - _FAILING_SHARE))
                self._deadline.report(f"testing it on {days} fresh days")
                if not (failed := seen.days(days, 1 + test, dispatch.extremes())):
                    schedule = self._tested(self._as_seen(solution, dispatch, seen), days, 1 - risk ** (1 / days))
                    return fault_of_export(schedule) or schedule
        backoff = self._tightened(solution, failed)
        if strays or any(margin.kind == "pump_power" for margin in failed):
            backoff = _for_drift(backoff, solution.dispatch, dispatch)
        if backoff != self.ready.backoff or not as_forecast:
            self._revise(backoff)
        found = "; ".join(margin.describe(self.problem.horizon.clock) for margin in failed)
        return found or "that the power of a pump that holds its speed strays too far"

    def _dispatch(self, solution: Solution, seen: Observer) -> Dispatch:
        """A drive that holds power does so whatever the controls do. The others draw what was seen."""
        planned, holds = solution.dispatch, solution.holds_power
        mean, least, most = seen.pumps[0][:, :, [drive.index for drive in self.problem.drives]]
        down, up = (
            ~holds * (_DRIFT_SAFETY * kw + self.ready.backoff.drift * mean) for kw in (mean - least, most - mean)
        )
        kw = np.where(holds, planned.scheduled_kw, mean)
        return replace(planned, scheduled_kw=kw, drift_down_kw=np.clip(down, 0, kw), drift_up_kw=np.maximum(up, 0))

    def _allows(self, dispatch: Dispatch) -> bool:
        own = ((limit.cuts(self.problem, t), period) for limit in LIMITS for t, period in enumerate(dispatch.stacked()))
        within_caps = all(cuts is None or (cuts.margin(period) >= 0).all() for cuts, period in own)
        return within_caps and self.voltage.refine(dispatch)

    def _as_seen(self, solution: Solution, dispatch: Dispatch, seen: Observer) -> Solution:
        kw, flow, speed = seen.pumps
        kw[:, :, [drive.index for drive in self.problem.drives]] = dispatch.scheduled_kw, *dispatch.extremes()
        ports = solution.pressure[:, :, self.problem.network.ports]
        return replace(
            solution,
            dispatch=dispatch,
            pump_kw=kw,
            pump_flow=flow,
            pump_speed=speed,
            tank_level=seen.levels,
            pressure=np.concatenate([seen.pressures, ports], axis=2),
            usage=self._usage(solution, seen),
            binding=tuple(found for found in solution.binding if not found.amount),
        )

    def _usage(self, solution: Solution, seen: Observer) -> Usage:
        """The pumps' power is EPANET's, which knows nothing of the tanks' boosters."""
        horizon, planned = self.problem.horizon, solution.usage.amounts
        booster_kw = planned[Measure.ENERGY][horizon.step_at(seen.time), -1] * 3600 / horizon.step
        range_kw = solution.dispatch.reserve_down_kw + solution.dispatch.reserve_up_kw
        kw = np.c_[seen.kw, booster_kw]
        return usage_of(self.problem, seen.time, kw, seen.water, range_kw, planned[Measure.STARTS])

    def _tested(self, solution: Solution, days: int, bound: float) -> Schedule:
        schedule = assemble(self.ready, self.problem, solution, self.voltage.answer(solution.dispatch))
        caution = (
            f"With controls left on, the guarantee is tested, not proved. None of {days} random days of responses and "
            f"demand errors broke a limit in EPANET, so with {100 * (1 - _RISK):g} % confidence at most "
            f"{100 * bound:.1f} % of such days would. The water tables' bounds are what those days showed."
        )
        return schedule.with_cautions([caution])

    def _tightened(self, solution: Solution, failed: list[Margin]) -> Backoff:
        """Tighten what broke, from where the solver believed itself to be."""
        # What the solver itself saw missed, it will mend under the new timetable.
        foreseen = {(kind, found.element) for found in solution.binding if found.amount for kind in found.limit.checks}
        failed = [margin for margin in failed if (margin.kind, margin.element) not in foreseen]
        backoff = tightened(self.ready.backoff, failed)
        for bound, margins in spare_in(solution, self.backed_off):
            broken = {m.element for m in failed if m.kind in bound.limit.checks and m.case != "scheduled"}
            for name, spare in zip(bound.names, margins.min(axis=0)[bound.places]):
                if name in broken:
                    backoff.moves[bound.limit.key, name] += max(spare, 0)
        return backoff


def _is_same(one: Timetable, other: Timetable) -> bool:
    return all(np.array_equal(value, getattr(other, name)) for name, value in vars(one).items())


def _for_drift(backoff: Backoff, planned: Dispatch, seen: Dispatch) -> Backoff:
    """With as much more drift as the pumps strayed beyond their plan, within one to ten times the least."""
    beyond = np.abs(np.subtract(seen.extremes(), planned.extremes())).max(axis=0)
    shares = np.divide(beyond, seen.scheduled_kw, out=np.zeros_like(beyond), where=seen.scheduled_kw > 0)
    drift = np.clip(shares.max(), backoff.drift + _LEAST_DRIFT, backoff.drift + 10 * _LEAST_DRIFT)
    return replace(backoff, drift=float(drift))
