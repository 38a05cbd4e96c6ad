"""Steady flow at one instant, (8)-(10) and (13), by Newton's method, with exact sensitivities."""

import contextlib
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Flags, Floats, Ints
from ..errors import SolverError
from .drive import Drive
from .elements import LEAK, Elements
from .linear import HeadSystem
from .network import Network
from .pump_law import PumpLaw

# Metres left in any link's law when Newton's method ends, and when the links' states are first reviewed.
_HEAD_TOLERANCE, _ROUGHLY = 1e-6, 0.05
# Metres and m3/s by which a link must be pushed before it changes state, so that rounding cannot make it flap.
_SWITCH_HEAD, _SWITCH_FLOW = 1e-4, 1e-7
# m3/s per metre by which a valve misses the pressure that it holds.
_STIFFNESS = 1e4
_MOST_ITERATIONS = 300
# m3/s by which a junction's flows may fail to balance: rounding gives far less, and a failed factorisation far more.
_IMBALANCE = 1e-6
# A pump has stalled if it passes less than its lift would press through this many shut links.
_LEAKS = 10


class HydraulicsError(SolverError):
    """Newton's method found no steady state."""


@dataclass
class Conditions:
    """All that is given at an instant. Link arrays cover the outlets too, which follow the network's links.

    `forward` and `backward` say which ways a link may flow. `holds` marks the pumps whose setting is a power.
    `draw_setting` is, for each pump, the power whose flow it takes from its inlet; it differs from `setting` in the
    crossed copies.
    """

    demand: Floats
    fixed_head: Floats
    setting: Floats
    is_set: Flags
    forward: Flags
    backward: Flags
    draw_setting: Floats
    holds: Flags


@dataclass(frozen=True)
class Snapshot:
    """`shut` links pass nothing, and `active` ones throttle to hold their setting."""

    flow: Floats
    head: Floats
    shut: Flags
    active: Flags


class Hydraulics:
    """One network's solver. Emitters and pressure-driven demands are links to an *outlet* of fixed head.

    The heads of junctions are unknown, and so are those of tanks that are told their flow.
    """

    def __init__(self, network: Network, pump_laws: list[PumpLaw], holding: dict[int, Drive]) -> None:
        self.network = network
        self.free = len(network.junctions) + (0 if network.floating else len(network.tanks))
        self.emitters = np.flatnonzero(network.emitter)
        driven = network.pressure_driven
        self.consumers = np.unique(network.demand.nonzero()[0]) if driven else np.zeros(0, dtype=np.int64)
        outlets = np.r_[self.emitters, self.consumers]
        self.start = np.r_[network.start, outlets]
        self.end = np.r_[network.end, len(network.nodes) + np.arange(len(outlets))]
        self.nodes = len(network.nodes) + len(outlets)
        self.valves = slice(len(network.pipes.names), network.first_pump)
        self.pumps = slice(network.first_pump, len(network.links))
        self.outlets = slice(len(network.links), len(self.start))
        exponent = np.full(len(outlets), network.emitter_exponent)
        self._coefficient = np.ones(len(outlets))
        self.outlet_head = network.elevation[outlets]
        if driven:
            exponent[len(self.emitters) :] = driven.exponent
            self._coefficient[len(self.emitters) :] = (driven.required - driven.minimum) ** -driven.exponent
            self.outlet_head[len(self.emitters) :] += driven.minimum
        self.elements = Elements(network, pump_laws, holding, exponent)
        self._any_constant_power = any(law.constant_power for law in pump_laws)

        def of_kind(kind: str) -> Ints:
            return self.valves.start + np.flatnonzero([valve.kind == kind for valve in network.valves])

        self.reducing, self.sustaining = of_kind("PRV"), of_kind("PSV")
        self._limiting = np.r_[of_kind("FCV"), len(network.links) + np.arange(len(self.emitters), len(outlets))]
        self._regulating = np.r_[self.reducing, self.sustaining, self._limiting]
        uneven = np.r_[self.reducing, self.sustaining, self.pumps]
        self._system = HeadSystem(self.start, self.end, self.free, uneven)
        at_tank = np.zeros(self.nodes, dtype=bool)
        at_tank[network.tank_nodes] = True
        self._edge = np.union1d(np.flatnonzero(at_tank[self.start] | at_tank[self.end]), np.r_[self.pumps])
        self._edge_pumps = np.searchsorted(self._edge, np.r_[self.pumps])

    def solve(self, given: Conditions, guess: Snapshot | None = None) -> Snapshot:
        """The steady state. `guess` only speeds it up.

        A constant-power pump that pushes against a closed path is shut, as in EPANET, and so gives no lift.
        """
        state = self._solved(given, guess)
        if self._any_constant_power:
            unbounded = np.isinf(self.elements.shutoff) & ~given.holds & ~state.shut[self.pumps]
            lift = state.head[self.end[self.pumps]] - state.head[self.start[self.pumps]]
            if (stalled := unbounded & (state.flow[self.pumps] < _LEAKS * LEAK * lift)).any():
                forward = given.forward.copy()
                forward[self.pumps] &= ~stalled
                return self._solved(replace(given, forward=forward), guess)
        return state

    def _solved(self, given: Conditions, guess: Snapshot | None) -> Snapshot:
        for attempt in (guess, None) if guess is not None else (None,):
            with np.errstate(all="ignore"), contextlib.suppress(HydraulicsError):
                if (found := self._iterate(given, attempt or self._cold(given))) is not None:
                    return found
        raise HydraulicsError("The hydraulic equations did not converge.")

    def _cold(self, given: Conditions) -> Snapshot:
        flow = np.full(len(self.start), 1e-3)
        flow[: self.valves.start] = 0.1 * self.network.pipes.diameter**2
        head = np.full(self.nodes, np.mean(given.fixed_head))
        head[self.end[self.pumps]] += 30
        active = np.zeros(len(flow), dtype=bool)
        active[self.reducing] = True
        return Snapshot(flow, head, np.zeros(len(flow), dtype=bool), active)

    def _iterate(self, given: Conditions, guess: Snapshot) -> Snapshot | None:
        """Newton steps with the links' states held, and a review of the states whenever they settle."""
        shut = (guess.shut & ~(given.forward & given.backward)) | ~(given.forward | given.backward)
        state = Snapshot(guess.flow.copy(), guess.head.copy(), shut, guess.active & given.is_set & ~shut)
        flow, head = state.flow, state.head
        head[self.free :] = given.fixed_head
        self._restart_pumps(given, state, guess.shut)
        since_review = reviews = 0
        for _ in range(_MOST_ITERATIONS):
            along, by_start, by_end, pumps = self._linearise(given, state)
            if since_review:
                miss = np.max((np.abs(along - flow) - 1e-9) / np.maximum(by_start, by_end))
                settled = miss <= _HEAD_TOLERANCE + 1e-12 * np.abs(head).max()
                if settled or since_review > 12 or (miss < _ROUGHLY and reviews < 4):
                    was_shut = state.shut.copy()
                    if self._review(given, state, one_at_a_time=reviews > 8):
                        self._restart_pumps(given, state, was_shut)
                        since_review, reviews = 0, reviews + 1
                        continue
                    if settled and self._balances(given, state, along, pumps):
                        return state
            self._factor(by_start, by_end, pumps)
            drawn = along.copy()
            drawn[self.pumps] = pumps[3]
            surplus = np.bincount(self.end, along, self.nodes) - np.bincount(self.start, drawn, self.nodes)
            change = np.zeros(self.nodes)
            change[: self.free] = self._system.solve(surplus[: self.free] - given.demand)
            if not np.isfinite(change).all():
                return None
            head += change
            flow[:] = along + by_start * change[self.start] - by_end * change[self.end]
            since_review += 1
        return None

    def _balances(self, given: Conditions, state: Snapshot, along: Floats, pumps: Floats) -> bool:
        """(8). The factorisation gives finite, wrong numbers for a singular matrix, which the links' laws can miss."""
        drawn = state.flow.copy()
        drawn[self.pumps] += pumps[3] - along[self.pumps]
        surplus = np.bincount(self.end, state.flow, self.nodes) - np.bincount(self.start, drawn, self.nodes)
        # Heads of millions, behind shut links, leave more rounding in the flows.
        allowed = _IMBALANCE + 1e-10 * np.abs(state.head).max()
        return bool(np.abs(surplus[: self.free] - given.demand).max(initial=0) <= allowed)

    def _restart_pumps(self, given: Conditions, state: Snapshot, was_shut: Flags) -> None:
        """Start a pump from mid-curve: the tangent at no flow is flat, and would overshoot wildly."""
        for k in np.flatnonzero((was_shut & ~state.shut)[self.pumps]):
            curve = self.network.pumps[k].head_curve
            if curve is not None and not given.holds[k]:
                state.flow[self.pumps.start + k] = curve[:, 0].mean() * given.setting[self.pumps.start + k]

    def _linearise(self, given: Conditions, state: Snapshot) -> tuple[Floats, Floats, Floats, Floats]:
        """Each link's flow along its tangent at the present heads, and its slopes by the heads at its two ends."""
        flow, head, setting, elements = state.flow, state.head, given.setting, self.elements
        drop = head[self.start] - head[self.end]
        tangent = np.empty((2, len(flow)))
        part = slice(self.valves.start)
        tangent[:, part] = elements.pipes(flow[part], drop[part])
        if (part := self.valves).stop > part.start:
            tangent[:, part] = elements.valves(flow[part], drop[part], setting[part], given.is_set[part])
        if (part := self.outlets).stop > part.start:
            tangent[:, part] = elements.outlets(flow[part], drop[part], setting[part] * self._coefficient)
        part = self.pumps
        pumps = elements.pumps(flow[part], drop[part], setting[part], given.draw_setting, given.holds)
        tangent[:, part] = pumps[:2]
        along, by_start = tangent
        shut = np.flatnonzero(state.shut)
        along[shut], by_start[shut] = LEAK * drop[shut], LEAK
        if (stopped := state.shut[part]).any():
            pumps[:, stopped] = 0
            pumps[3, stopped], pumps[4, stopped] = along[part][stopped], LEAK
        if not state.active.any():
            return along, by_start, by_start, pumps
        by_start[state.active] = LEAK
        by_end = by_start.copy()
        links = self._limiting[state.active[self._limiting]]
        along[links] = setting[links] + LEAK * drop[links]
        links = self.reducing[state.active[self.reducing]]
        along[links], by_end[links] = flow[links] + _STIFFNESS * (setting[links] - head[self.end[links]]), _STIFFNESS
        links = self.sustaining[state.active[self.sustaining]]
        along[links] = flow[links] + _STIFFNESS * (head[self.start[links]] - setting[links])
        by_start[links] = _STIFFNESS
        return along, by_start, by_end, pumps

    def _factor(self, by_start: Floats, by_end: Floats, pumps: Floats) -> None:
        out_by_start, out_by_end = by_start.copy(), by_end.copy()
        out_by_start[self.pumps] = out_by_end[self.pumps] = np.maximum(pumps[4], LEAK)
        try:
            self._system.factor(out_by_start, out_by_end, by_start, by_end)
        except (np.linalg.LinAlgError, RuntimeError):
            raise HydraulicsError("The hydraulic equations are singular.") from None

    def _review(self, given: Conditions, state: Snapshot, one_at_a_time: bool) -> bool:
        """Shut what flows a forbidden way, open what is pushed an allowed way, and let valves take or give up hold."""
        flow, head, setting = state.flow, state.head, given.setting
        upstream, downstream = head[self.start], head[self.end]
        push = upstream - downstream
        shutoff = np.where(given.holds, np.inf, self.elements.shutoff)
        push[self.pumps] += shutoff * np.maximum(setting[self.pumps], 1e-3) ** 2
        opens = (given.forward & (push > _SWITCH_HEAD)) | (given.backward & (push < -_SWITCH_HEAD))
        wrong_way = (~given.forward & (flow > _SWITCH_FLOW)) | (~given.backward & (flow < -_SWITCH_FLOW))
        # A pump that holds a power has no shut-off head, and what seems to flow back through it is only the leak.
        wrong_way[self.pumps] &= np.isfinite(shutoff)
        active = state.active
        if len(links := self._regulating):
            excess = np.zeros(len(flow))
            excess[self.reducing] = (downstream - setting)[self.reducing]
            excess[self.sustaining] = (setting - upstream)[self.sustaining]
            excess[~given.is_set] = -1
            pressure_valves = np.r_[self.reducing, self.sustaining]
            opens[pressure_valves] &= excess[pressure_valves] < -_SWITCH_HEAD
            excess[self._limiting] = np.where(flow > setting + _SWITCH_FLOW, 1, -1)[self._limiting]
            takes_hold = np.where(state.shut, push + excess > 0, excess > _SWITCH_HEAD)
            takes_hold[self._limiting] &= ~state.shut[self._limiting]
            active = np.zeros(len(flow), dtype=bool)
            active[links] = (np.where(state.active, self._can_hold(given, state), takes_hold) & given.is_set)[links]
        shut = np.where(state.shut, ~opens, wrong_way)
        active = active & ~shut
        changes = np.flatnonzero((shut != state.shut) | (active != state.active))
        if one_at_a_time:
            changes = changes[:1]
        state.shut[changes], state.active[changes] = shut[changes], active[changes]
        return len(changes) > 0

    def _can_hold(self, given: Conditions, state: Snapshot) -> Flags:
        """Whether each link would pass at least its present flow if it were wide open."""
        wide_open = Snapshot(state.flow, state.head, state.shut, np.zeros_like(state.active))
        along, conductance, _, _ = self._linearise(given, wide_open)
        return along - state.flow >= -_SWITCH_HEAD * conductance

    def readings(
        self,
        given: Conditions,
        state: Snapshot,
        tank_head: Floats,
        setting: Floats,
        draw_setting: Floats,
        tank_flow: Floats,
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """Heads, tank inflows, pump flows and pump powers, with their derivatives.

        The last four arguments are derivatives by any parameters, as (tanks or pumps, parameters). Each result
        is (elements, 1 + parameters): the value, then its derivatives.
        """
        edge, at_pumps, tanks = self._edge, self._edge_pumps, self.network.tank_nodes
        start, end = self.start[edge], self.end[edge]
        head = np.zeros((self.nodes, 1 + setting.shape[1]))
        delivered, drawn = np.zeros((2, len(edge), head.shape[1]))
        along, by_start, by_end, pumps = self._linearise(given, state)

        def flows() -> None:
            delivered[:] = drawn[:] = by_start[edge, None] * head[start] - by_end[edge, None] * head[end]
            drawn[at_pumps] = pumps[4, :, None] * (head[start[at_pumps]] - head[end[at_pumps]])
            delivered[at_pumps, 1:] += pumps[2, :, None] * setting
            drawn[at_pumps, 1:] += pumps[5, :, None] * draw_setting

        def surplus() -> Floats:
            total = np.zeros_like(head)
            np.add.at(total, end, delivered)
            np.subtract.at(total, start, drawn)
            return total

        if setting.shape[1]:
            head[tanks, 1:] = tank_head
            flows()
            right_sides = np.ascontiguousarray(surplus()[: self.free].T)
            right_sides[1:, self.network.ports] -= tank_flow.T
            self._factor(by_start, by_end, pumps)
            for column in np.flatnonzero(right_sides.any(axis=1)):
                head[: self.free, column] = self._system.solve(right_sides[column])
            flows()
        head[:, 0] = state.head
        delivered[:, 0] = drawn[:, 0] = np.where(state.shut[edge], 0, state.flow[edge])
        drawn[at_pumps, 0] += np.where(state.shut[self.pumps], 0, pumps[3] - along[self.pumps])
        flow, drop = delivered[at_pumps], head[start[at_pumps]] - head[end[at_pumps]]
        told = given.setting[self.pumps]
        kw, by_flow, by_drop, by_setting = self.elements.power(flow[:, 0], drop[:, 0], told, given.holds)
        power = by_flow[:, None] * flow + by_drop[:, None] * drop
        power[:, 1:] += by_setting[:, None] * setting
        power[:, 0] = kw
        power[state.shut[self.pumps]] = 0
        return head[: len(self.network.nodes)], surplus()[tanks], flow, power
