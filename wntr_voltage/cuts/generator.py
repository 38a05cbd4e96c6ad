"""The robust voltage limits of all periods, as the water side sees them."""

from __future__ import annotations

import copy
from collections.abc import Hashable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..errors import InfeasibleError, InputError, SolverError, listing
from ..policies.curtail import Conflict
from ..policies.cut import Cut
from ..policies.rule import Rule
from ..power.grid import Diverged, Grid
from ..power.interrupt import heeding
from ..power.study import FeederStudy, check_study
from ..problem.dispatch import DRIFT_UP, POWER, UP, Dispatch
from ..problem.limit import Cuts
from ..problem.voltages import Voltage
from ..settings import choice
from ..settings.argument_checks import POLICIES
from .initial import first_cuts, refuse_hopeless
from .no_worse import Today, voltage_notes
from .overloads import AIM, loading_cuts
from .pool import CutPool
from .reasons import reasons
from .separation import Separation, separate

# Rounds in which periods that do not bind may wait, and in which cuts may be loosened.
_PATIENT_ROUNDS, _LOOSENING_ROUNDS = 4, 10
# pu within which a cut counts as binding.
_NEAR = 2e-4
# Periods that repay building the circuit a second time.
_WORTH_A_THREAD = 8


@dataclass(frozen=True)
class VoltageAnswer:
    """Voltages in pu as (periods, nodes): on the forecast, and their bounds over the box under the `rule`.

    `notes` are the assumptions made, and `cautions` those that must stand next to the verdict.
    """

    nodes: tuple[str, ...]
    scheduled_pu: Floats
    lower_pu: Floats
    upper_pu: Floats
    rule: Rule
    notes: tuple[str, ...]
    cautions: tuple[str, ...]


class VoltageLimits:
    """The robust counterpart of (1)-(6), projected onto the dispatch as a few cuts per period.

    Solve under `cuts`, call `refine`, and repeat until it returns True; then `answer`. Between calls the object is
    plain data and can be pickled.

    Parameters
    ----------
    most_kw
        About the largest power of each pump.
    together
        Whether the affine rule must move all pumps by one common fraction of their ranges.
    today
        Under no_worse, the model's own operation.

    Raises
    ------
    InfeasibleError
        If no pump action can bring some node within its limits.
    """

    def __init__(
        self,
        study: FeederStudy,
        power_flow: str,
        policy: str,
        most_kw: Floats,
        together: bool = False,
        today: Today | None = None,
    ) -> None:
        check_study(study)
        self._policy = choice("policy", policy, POLICIES)
        self._together, self._today = together, today
        self._most_kw = np.asarray(most_kw, dtype=float)
        self._begin(Grid(study, power_flow, self._most_kw))

    def cuts(self, t: int) -> Cuts:
        """The cuts of period `t` so far."""
        return Cuts.joined([self._voltage_cuts(t), *self._overloads.get(self._profiles[t], ())])

    def _voltage_cuts(self, t: int) -> Cuts:
        cuts, rows = self._pools[t].cuts, self._grid.rows
        found = Cuts(
            np.array([cut.constant for cut in cuts]),
            np.array([cut.slope for cut in cuts]).reshape(len(cuts), 5, len(self._most_kw)),
            tuple(Voltage.LOWER if cut.row < rows.nodes else Voltage.UPPER for cut in cuts),
            tuple(rows.node(cut.row) for cut in cuts),
            np.array([cut.at_rest for cut in cuts]),
        )
        return Cuts.joined([found, *self._added.get(self._profiles[t], ())])

    def add(self, t: int, cuts: Cuts) -> None:
        """Voltage cuts from another check, for all periods with the loads of `t`. They are never loosened."""
        profile = self._profiles[t]
        self._added[profile] = [*self._added.get(profile, ()), cuts]

    def refine(self, dispatch: Dispatch) -> bool:
        """Whether a rule holds all limits at this dispatch, with no needless caution. If not, the cuts change.

        In the first rounds the other periods wait until those whose cuts bind have passed, since the next dispatch
        will move them all.
        """
        stacked = self._stacked(dispatch)
        self._rounds += 1
        binds = np.array([(self.cuts(t).margin(period) < _NEAR).any() for t, period in enumerate(stacked)])
        binds |= self._rounds > _PATIENT_ROUNDS
        with self._grid.running():
            for periods in (np.flatnonzero(binds).tolist(), np.flatnonzero(~binds).tolist()):
                self._separate_side_by_side(periods, stacked)
                for t in periods:
                    if (found := self._separate(t, stacked[t])) and found.law is not None:
                        self._remember(t, stacked[t])
                if [t for t in periods if not self._learn(t, stacked[t])]:
                    return False
        self._reopen()
        return True

    def _learn(self, t: int, dispatch: Floats) -> bool:
        """Update period t's cuts from its separation; True if it holds and they stay as they are."""
        pool, separation = self._pools[t], self._separate(t, dispatch)
        if separation is None:
            self._pools[t] = pool.with_cuts([self._collapse_cut(t, dispatch)], self._most_kw)
        elif not self._grid.exact:
            updated = pool.loosened(separation) if self._rounds <= _LOOSENING_ROUNDS else pool
            if separation.law is None:
                updated = updated.tightened(separation, self._safe_in(t), self._most_kw, self._grid.jumps)
            self._pools[t] = updated
        elif separation.law is None:
            cuts = separation.broken_cuts(self._most_kw)
            for other in np.flatnonzero(np.equal(self._profiles, self._profiles[t])):
                self._pools[other] = self._pools[other].with_cuts(cuts, self._most_kw)
        overloaded = any(cuts.margin(dispatch).min() < -AIM / 2 for cuts in self._overloads.get(self._profiles[t], ()))
        return separation is not None and separation.law is not None and self._pools[t] is pool and not overloaded

    def spare(self, kw: Floats) -> None:
        """Let the cuts spare these powers (periods, pumps), which are believed safe. They are examined like any."""
        for t, dispatch in enumerate(self._stacked(Dispatch(kw, *np.zeros((4, *kw.shape))))):
            self._remember(t, dispatch)
        for t, pool in enumerate(self._pools):
            self._pools[t] = pool.admitting(self._safe_in(t))

    def _safe_in(self, t: int) -> list[Floats]:
        return [dispatch for (profile, _), dispatch in self._safe.items() if profile == self._profiles[t]]

    def _remember(self, t: int, safe: Floats) -> None:
        self._safe[self._profiles[t], safe.tobytes()] = safe

    def answer(self, dispatch: Dispatch) -> VoltageAnswer:
        """The rule and the voltages of a dispatch that `refine` has accepted."""
        study, rows = self._grid.study, self._grid.rows
        laws, scheduled, bounds = [], [], []
        with self._grid.running(), heeding(None):
            for t, period in enumerate(self._stacked(dispatch)):
                separation = self._separate(t, period)
                if separation is None or separation.law is None or separation.bound is None:
                    raise SolverError(f"The schedule does not hold the voltage limits in {self._when(t)}.")
                laws.append(separation.law)
                scheduled.append(rows.voltages(self._on_schedule(t, separation))[0])
                bounds.append(rows.voltages(separation.bound))
        rule = Rule(self._policy, study.feeder.loads, study.load_sigma.copy(), len(self._most_kw), tuple(laws))
        lower, upper = np.array(bounds).transpose(1, 0, 2)
        cuts = [self._voltage_cuts(t) for t in range(len(laws))]
        notes = *reasons(study, cuts, self._stacked(dispatch), self._most_kw), *self._notes()
        cautions = *study.cautions, *study.three_wire_cautions
        return VoltageAnswer(rows.names, np.array(scheduled), lower, upper, rule, notes, cautions)

    def _on_schedule(self, t: int, separation: Separation) -> Floats:
        """The rows' margins on the forecast, with the controls as they settle there."""
        if not self._grid.settles_once:
            return separation.scheduled
        kw = separation.dispatch[POWER]
        if (key := (self._profiles[t], kw.tobytes())) not in self._scheduled:
            try:
                self._scheduled[key] = self._grid.on_schedule(t, kw)
            except Diverged:
                raise InfeasibleError(
                    f"The feeder's controls do not come to rest in {self._when(t)} with the pumps at {kw.sum():.0f} "
                    "kW. Look for a regulator or a capacitor whose band is narrower than its step."
                ) from None
        return self._scheduled[key]

    def later(self, study: FeederStudy) -> VoltageLimits:
        """These limits, with all that they have learnt, for a `study` that differs only in having fewer times."""
        place = {time: t for t, time in enumerate(self._grid.study.times)}
        if not set(study.times) <= set(place):
            raise InputError("A replanned schedule must lie within the periods of the earlier one.")
        periods = [place[time] for time in study.times]
        later = copy.copy(self)
        later._grid = self._grid.with_study(study)
        later._profiles = [self._profiles[t] for t in periods]
        later._pools = [self._pools[t] for t in periods]
        later._separations, later._overloads = dict(self._separations), dict(self._overloads)
        later._safe, later._scheduled = dict(self._safe), dict(self._scheduled)
        later._added = dict(self._added)
        later._reopen()
        return later

    def _begin(self, grid: Grid) -> None:
        """Periods with the same forecast share a profile, which is numbered after the first of them."""
        study = grid.study
        first: dict[Hashable, int] = {}
        profiles = [first.setdefault(study.profile(t), t) for t in range(len(study.times))]
        with grid.running():
            starts = first_cuts(grid, list(first.values()), self._most_kw)
            refuse_hopeless(grid, [starts[profile] for profile in profiles], self._most_kw)
        pools = {t: CutPool(()).with_cuts(begun.cuts, self._most_kw) for t, begun in starts.items()}
        self._grid, self._profiles = grid, profiles
        self._pools = [pools[profile] for profile in profiles]
        self._separations: dict[int, tuple[tuple[int, bytes], Separation | None]] = {}
        self._overloads: dict[int, list[Cuts]] = {}
        self._added: dict[int, list[Cuts]] = {}
        self._safe: dict[tuple[int, bytes], Floats] = {}
        self._scheduled: dict[tuple[int, bytes], Floats] = {}
        self._rounds = 0

    def _reopen(self) -> None:
        """Give the next search its own allowance of loosenings."""
        self._rounds = 0
        self._pools = [CutPool(pool.cuts) for pool in self._pools]

    def _stacked(self, dispatch: Dispatch) -> Floats:
        stacked = dispatch.stacked()
        if stacked.shape != (len(self._profiles), 5, len(self._most_kw)) or not np.isfinite(stacked).all():
            raise SolverError("The dispatch must hold a finite power for each period and pump.")
        return stacked.clip(min=0).round(4)

    def _separate_side_by_side(self, periods: list[int], stacked: Floats) -> None:
        """On a large feeder nearly all the time is the power flow's own, so a second one takes half of the work."""
        known = dict(self._separations.values())
        new = {key: t for t in periods if (key := (self._profiles[t], stacked[t].tobytes())) not in known}
        if not self._grid.large or len(new) < _WORTH_A_THREAD or self._grid.study.max_loading is not None:
            return
        twin, every = self.later(self._grid.study), list(new.values())

        def work(limits: VoltageLimits, some: list[int]) -> None:
            for t in some:
                limits._separate(t, stacked[t])

        with twin._grid.running(), ThreadPoolExecutor(1) as pool:
            half = pool.submit(copy_context().run, work, twin, every[1::2])
            work(self, every[::2])
            half.result()
        self._separations |= {
            time: twin._separations[time] for time in np.take(twin._grid.study.times, every[1::2]).tolist()
        }

    def _separate(self, t: int, dispatch: Floats) -> Separation | None:
        """Period t's separation; None where the AC power flow has no solution. Each period's latest is kept."""
        study, key = self._grid.study, (self._profiles[t], dispatch.tobytes())
        known = dict(self._separations.values())
        if key not in known:
            try:
                ends = Dispatch(*dispatch).extremes()
                point = self._grid.point(t, dispatch[POWER], ends=ends)
                if study.max_loading is not None:
                    self._overloads[key[0]] = [
                        *self._overloads.get(key[0], ()),
                        *loading_cuts(point, study, dispatch, t),
                    ]
                known[key] = separate(point, dispatch, study, self._policy, self._together, self._today)
            except Diverged:
                known[key] = None
            except Conflict as conflict:
                raise self._conflict_error(t, *conflict.args) from None
        self._separations[study.times[t]] = key, known[key]
        return known[key]

    def _collapse_cut(self, t: int, dispatch: Floats) -> Cut:
        """Where the power flow has no solution it has no slopes either, so ask for a fifth less power."""
        peak = float(dispatch[[POWER, UP, DRIFT_UP]].sum())
        if peak < 1e-3 * self._most_kw.sum() or peak == 0:
            raise InfeasibleError(
                f"The feeder's AC power flow does not converge for some load errors in {self._when(t)}, even with "
                "the pumps off. Lower sigma or the feeder's load."
            )
        slope = np.zeros_like(dispatch)
        slope[[POWER, UP, DRIFT_UP]] = -0.1 / peak
        bus = self._grid.study.terminals[int(np.argmax(dispatch[POWER]))].bus
        row = next((k for k, node in enumerate(self._grid.study.watched) if node[0] == bus), 0)
        return Cut.through("collapse", row, slope, dispatch, -0.02)

    def _conflict_error(self, t: int, one: int, other: int, shortfall: float) -> InfeasibleError:
        rows = self._grid.rows
        return InfeasibleError(
            f"In {self._when(t)} the {rows.side(one)} voltage limit at {rows.node(one)} and the {rows.side(other)} "
            f"limit at {rows.node(other)} can call for less and for more pumping at once, and one would be missed by "
            f"up to {shortfall:.2g} pu. The curtail policy moves all pumps one way; this period needs the affine "
            "policy with pumps that act on the two nodes differently, wider voltage_limits, or a lower sigma."
        )

    def _when(self, t: int) -> str:
        return self._grid.study.hours([t])

    def _notes(self) -> tuple[str, ...]:
        grid, study = self._grid, self._grid.study
        notes = [*voltage_notes(study), *study.feeder.notes]
        if grid.exact:
            notes += ["Voltages follow Lin3DistFlow, which has no losses; in AC they are usually lower."]
            notes += study.radial().notes
        if grid.steps and not study.live:
            notes.append(
                "Regulators and capacitors settle on each period's forecast, with the pumps on schedule, and then hold."
            )
        if grid.jumps:
            notes.append(
                "Some loads change power at a stroke at their Vminpu or Vmaxpu, so a case can have more than one AC "
                "solution. The limits hold for the worst, and another may lie a few thousandths of a pu inside them."
            )
        if idle := set(study.circuit.pump_loads) - {pump.replaces for pump in study.terminals}:
            names = listing(f"pump_{name}" for name in sorted(idle))
            notes.append(f"No connected pump replaces the load {names}; it stays as in the file, with no error.")
        if any(study.swings(t) for t in range(len(study.times))):
            notes.append("Some shapes change within a period. The limits hold at the worst of their values.")
        if study.meter_error_pu and self._policy == "affine":
            notes.append("The affine rule reads no voltage, so meter_error_pu has no effect.")
        return tuple(notes)
