"""The solver for valve and booster tanks, in the paper's own form.

With one source and straight pump laws, the tanks' balance is first solved as a linear program, unless solver='ipopt'.
"""

import logging
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Floats
from ...problem.data import Problem
from ...problem.diagnosis import infeasible
from ...problem.limit import Cuts, Quantity
from ...problem.pressures import Pressure
from ...problem.recipe import bounds_of
from ...problem.terms import starts_of, usage_of
from ...problem.valve_head import ValveHead
from ...water.pump_law import WATER_WEIGHT
from ...water.tank_rule import TankRule
from ..solution import LOWER, SCHEDULED, UPPER, Solution
from ..status import Deadline, Termination
from .paper import Form, PaperAnswer, solve_counterpart
from .program import ProgramError
from .station import Station

_LOG = logging.getLogger(__name__)
_MODE_ROUNDS = 3
# The share of the objective that is worth another choice of modes: if it meets the limits, and if it does not.
_GAIN, _GAIN_WHILE_SHORT = 0.005, 0.2
_CORRECTED = "The convex schedule failed the exact equations, so IPOPT corrected it."
# The shares of a response at which drift is measured, and the factor that covers those in between.
_BETWEEN, _DRIFT_SAFETY = (0.25, 0.5, 0.75), 1.2
# What the solvers' tolerances leave: in metres, in m3/s, as a share of a pump's power, and of the demand.
_HEAD_NOISE, _FLOW_NOISE, _POWER_NOISE, _STILL = 1e-4, 1e-7, 1e-5, 1e-6


@dataclass(frozen=True)
class _Exact:
    """The exact hydraulics of an answer's tank flows. Each array is (cases, elements, steps)."""

    flow: Floats
    head: Floats
    pump_kw: Floats
    volume: Floats


def _without_relaxed_heads(answer: PaperAnswer) -> PaperAnswer:
    """The convex form's heads are not physical, so a limit on them that merely binds says nothing."""
    kept = (found for found in answer.violations if found.amount or not isinstance(found.limit, Pressure | ValveHead))
    return replace(answer, violations=tuple(kept))


class PaperSolver:
    """Whatever the form of head loss, the tables come from the exact equations."""

    def __init__(self, problem: Problem, head_loss: str, deadline: Deadline, always_ipopt: bool = False) -> None:
        self.head_loss, self.deadline, self._always_ipopt = head_loss, deadline, always_ipopt
        self._begin(problem)

    def _begin(self, problem: Problem) -> None:
        self.problem, self.station = problem, Station(problem)
        self.steps = self.station.steps
        self._drift = np.zeros((2, self.problem.horizon.periods, len(self.problem.drives)))
        self._valves = any(tank.formulation == "valve" for tank in self.problem.network.tanks)
        self._last: tuple[PaperAnswer, _Exact] | None = None

    def solve(self, problem: Problem, cuts: list[Cuts]) -> Solution:
        if problem is not self.problem:
            self._begin(problem)
        # The answer of a relaxation that meets the exact equations is their optimum too, which IPOPT cannot promise.
        # The rows of head are most of the program, and are added only if the answer without them breaks a limit.
        near, convex = None, self.head_loss == "convex"
        forms = []
        if self._one_source() and (convex or not self._always_ipopt):
            forms.append("balance")
        if convex:
            forms.append("convex")
        for head_loss in forms if self._last is None else ():
            answer, exact = self._convex(cuts, head_loss)
            if answer.feasible and self._holds(answer, exact):
                return self._solution(answer, exact, [])
            _LOG.info("The answer of the %s form fails the exact equations.", head_loss)
            near = exact if convex else None
        answer, exact = self._last = self._exactly(cuts, near)
        if not answer.feasible:
            if self._is_relaxation():
                # This raises if it can prove that no schedule exists.
                self._convex(cuts)
            raise infeasible(self.problem, answer.violations, False, answer.dispatch)
        self._drift = np.maximum(self._drift, self._measured_drift(answer, exact))
        return self._solution(answer, exact, [_CORRECTED] if convex else [])

    def _convex(self, cuts: list[Cuts], head_loss: str = "convex") -> tuple[PaperAnswer, _Exact]:
        network = self.problem.network
        # This form needs no guess, only the shapes.
        flow, head = (np.zeros((3, rows, self.steps.count)) for rows in (len(network.links), network.tank_nodes.stop))
        answer = _without_relaxed_heads(self._solve(cuts, Form(head_loss, flow, head)))
        if not answer.feasible and self._is_relaxation():
            raise infeasible(self.problem, answer.violations, True, answer.dispatch)
        return answer, self._exact(answer.tank_flow)

    def _exactly(self, cuts: list[Cuts], near: _Exact | None) -> tuple[PaperAnswer, _Exact]:
        """IPOPT from the last answer, whose valves' modes are kept if they still serve; else from `near` or at rest."""
        if self._last is not None:
            answer, exact = self._ipopt(cuts, self._last[1], self._last[0].modes)
            if answer.feasible or not self._valves:
                return answer, exact
            _LOG.info("The valves' modes no longer serve, and are chosen again.")
        # The convex form's heads are too loose to be a start for valve tanks.
        if near is None or self._valves:
            near = self._exact(np.zeros((3, len(self.problem.network.tanks), self.steps.count)))
        return self._with_best_modes(cuts, near) if self._valves else self._ipopt(cuts, near, None)

    def _solve(self, cuts: list[Cuts], form: Form) -> PaperAnswer:
        return solve_counterpart(self.station, cuts, self._drift, form, self.deadline)

    def _is_relaxation(self) -> bool:
        """Whether the convex form admits every true schedule.

        It does for one pump with straight laws and a stated flow_range, if the hull holds every other link's curve.
        """
        network, drive = self.problem.network, self.problem.drives[0]
        curve, flow_range = drive.law.pump.head_curve, drive.flow_limits
        straight = drive.law.power_law is not None and curve is not None and len(curve) == 2
        whole_range = flow_range is not None and np.allclose(flow_range[:, 0], self.station.flow_limits[drive.index])
        convex = all(valve.curve is None for valve in network.valves)
        return straight and whole_range and convex and not self._valves and len(network.pumps) == 1

    def _one_source(self) -> bool:
        """Whether all water comes through the one pump, so that the tanks' flows alone fix its power."""
        network = self.problem.network
        from_reservoirs = np.maximum(network.start, network.end) >= network.tank_nodes.stop
        return self._is_relaxation() and bool(from_reservoirs.sum() == 1 and self.steps.open.all())

    def _ipopt(self, cuts: list[Cuts], near: _Exact, modes: Floats | None) -> tuple[PaperAnswer, _Exact]:
        answer = self._solve(cuts, Form("exact", near.flow, near.head, modes))
        return answer, self._exact(answer.tank_flow)

    def _with_best_modes(self, cuts: list[Cuts], exact: _Exact) -> tuple[PaperAnswer, _Exact]:
        """Binaries choose the modes on the tangent about `exact`, then about IPOPT's answer while that gains."""
        found: list[tuple[PaperAnswer, _Exact]] = []
        best = np.inf
        for _ in range(_MODE_ROUNDS):
            try:
                chosen = self._solve(cuts, Form("tangent", exact.flow, exact.head))
            except ProgramError as error:
                if not found or error.termination is not Termination.NODE_LIMIT:
                    raise
                _LOG.info("The valves keep their last modes.")
                break
            if found and chosen.objective > best - (_GAIN if chosen.feasible else _GAIN_WHILE_SHORT) * abs(best):
                break
            answer, exact = self._ipopt(cuts, exact, chosen.modes)
            found.append((answer, exact))
            best = min(best, answer.objective)
            if answer.feasible and answer.objective <= chosen.objective + _GAIN * abs(best):
                break
        return min(found, key=lambda pair: (not pair[0].feasible, pair[0].objective))

    def _exact(self, tank_flow: Floats) -> _Exact:
        network = self.problem.network
        cases: list[tuple[Floats, Floats, Floats]] = []
        for inflow in tank_flow:
            same = cases and np.array_equal(inflow, tank_flow[SCHEDULED])
            cases.append(cases[SCHEDULED] if same else self.station.hydraulics(inflow))
        area = network.tank_areas[:, None]
        rises = np.cumsum(tank_flow * self.problem.horizon.step / area, axis=2)
        volume = network.volumes(self.problem.start_level)[:, None] + np.pad(rises, ((0, 0), (0, 0), (1, 0)))
        flow, head, pump_kw = map(np.array, zip(*cases))
        return _Exact(flow, head, pump_kw, volume)

    def _pressure(self, exact: _Exact) -> Floats:
        network = self.problem.network
        return (exact.head[:, : len(network.junctions)] - network.elevation[:, None]) * network.specific_gravity

    def _lifts(self, answer: PaperAnswer, exact: _Exact) -> Floats:
        """The head that each tank lacks to fill over its top, or to empty into the network: (cases, tanks, steps)."""
        network = self.problem.network
        floor, top = np.array([[[tank.elevation], [tank.max_level]] for tank in network.tanks]).swapaxes(0, 1)
        port = exact.head[:, network.tank_nodes] - floor
        level = np.array([network.levels(volume[:, 1:].T).T for volume in exact.volume])
        lacking = np.where(answer.tank_flow > 0, top - port, port - level)
        return np.maximum(lacking, 0) * (np.abs(answer.tank_flow) > _STILL * self.steps.flow_unit)

    def _holds(self, answer: PaperAnswer, exact: _Exact) -> bool:
        """Whether an answer of the convex form meets the limits in the exact equations."""
        station, dispatch = self.station, answer.dispatch
        pressure, flow = self._pressure(exact).swapaxes(1, 2), exact.flow[:, station.pump_links][:, station.connected]
        low, high = station.flow_limits[station.connected].T[:, :, None]
        wanted = dispatch.scheduled_kw + np.array(
            [0 * dispatch.reserve_up_kw, -dispatch.reserve_down_kw, dispatch.reserve_up_kw]
        )
        gap = exact.pump_kw[:, station.connected] - wanted[:, self.steps.period].swapaxes(1, 2)
        bounds = [bound for bound in bounds_of(self.problem) if bound.quantity is Quantity.PRESSURE]
        return bool(
            len(station.pumps_in_zone) == len(station.connected)
            and not self._valves_fail(answer, exact)
            and all((bound.margins(pressure, pressure) >= -_HEAD_NOISE).all() for bound in bounds)
            and ((flow >= low - _FLOW_NOISE) & (flow <= high + _FLOW_NOISE)).all()
            and (np.abs(gap) <= _POWER_NOISE * station.most_kw[:, None]).all()
        )

    def _valves_fail(self, answer: PaperAnswer, exact: _Exact) -> bool:
        valves = [tank.formulation == "valve" for tank in self.problem.network.tanks]
        worst = replace(exact, volume=exact.volume[[LOWER] * 3])
        return self._valves and bool(self._lifts(answer, worst)[:, valves].max() > _HEAD_NOISE)

    def _measured_drift(self, answer: PaperAnswer, exact: _Exact) -> Floats:
        """How far pumps that share a zone stray from their shares of its power, anywhere between the extremes."""
        station, dispatch, period = self.station, answer.dispatch, self.steps.period
        same_zone = station.pumps_in_zone.T @ station.pumps_in_zone
        if (same_zone.sum(axis=0) == 1).all():
            return 0 * self._drift
        scheduled, strays = dispatch.scheduled_kw[period].T, []
        for case, reserve in ((LOWER, dispatch.reserve_down_kw[period].T), (UPPER, dispatch.reserve_up_kw[period].T)):
            share = (reserve + 1e-9) / (same_zone @ (reserve + 1e-9))
            change = answer.tank_flow[case] - answer.tank_flow[SCHEDULED]
            powers = [station.hydraulics(answer.tank_flow[SCHEDULED] + part * change)[2] for part in _BETWEEN]
            for power in (*exact.pump_kw[[SCHEDULED, case]], *powers):
                moved = power[station.connected] - scheduled
                strays.append(moved - share * (same_zone @ moved))
        by_period = np.array(strays).reshape(len(strays), len(scheduled), self.problem.horizon.periods, -1)
        return _DRIFT_SAFETY * np.maximum([-by_period.min(axis=(0, 3)).T, by_period.max(axis=(0, 3)).T], 0)

    def _solution(self, answer: PaperAnswer, exact: _Exact, notes: list[str]) -> Solution:
        station, network, horizon = self.station, self.problem.network, self.problem.horizon
        dispatch = replace(answer.dispatch, drift_down_kw=self._drift[0], drift_up_kw=self._drift[1])

        def bounds(values: Floats, at_start: bool = False) -> Floats:
            split = values.reshape(*values.shape[:2], horizon.periods, -1)
            scheduled = split[SCHEDULED, :, :, 0] if at_start else split[SCHEDULED].mean(axis=2)
            return np.array([scheduled, split.min(axis=(0, 3)), split.max(axis=(0, 3))]).swapaxes(1, 2)

        pump_kw = bounds(exact.pump_kw)
        pump_kw[:, :, station.connected] = dispatch.scheduled_kw, *dispatch.extremes()
        boosted = np.array([[tank.formulation == "booster"] for tank in network.tanks])
        hydraulic_kw = WATER_WEIGHT * network.specific_gravity * np.abs(answer.tank_flow) * self._lifts(answer, exact)
        booster_kwh = (boosted * hydraulic_kw).sum(axis=2) * horizon.step / 3600 / network.pumps[0].efficiency
        speed = (self.steps.setting * self.steps.open)[station.pump_links]
        # As in the paper, the boosters' energy is no part of the cost.
        kw = np.c_[exact.pump_kw[SCHEDULED].T, np.zeros(self.steps.count)]
        range_kw = dispatch.reserve_down_kw + dispatch.reserve_up_kw
        water = self.steps.water(exact.flow[SCHEDULED]).full().T
        return Solution(
            on=np.ones(dispatch.scheduled_kw.shape, dtype=bool),
            holds_power=np.zeros(dispatch.scheduled_kw.shape, dtype=bool),
            valves_open=np.zeros((horizon.periods, 0), dtype=bool),
            dispatch=dispatch,
            pump_kw=pump_kw,
            pump_flow=bounds(exact.flow[:, station.pump_links]),
            pump_speed=bounds(np.array([speed] * 3)),
            tank_level=np.array([network.levels(s[:, :: horizon.period // horizon.step].T) for s in exact.volume]),
            pressure=bounds(self._pressure(exact), at_start=True),
            usage=usage_of(self.problem, self.steps.time, kw, water, range_kw, starts_of(self.problem, self.steps.on)),
            binding=tuple(found for found in answer.violations if found.limit is not ValveHead.HEAD),
            tank_rule=TankRule(
                answer.tank_flow.swapaxes(1, 2), station.tank_zone, station.pumps_in_zone.argmax(axis=0)
            ),
            booster_kwh=booster_kwh,
            notes=tuple(notes),
        )
