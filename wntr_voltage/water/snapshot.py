"""One network's steady states."""

import numpy as np

from ..arrays import Floats
from ..errors import SolverError
from . import newton
from .drive import HeldPower
from .elements import elements
from .linear import head_system
from .network import Network
from .newton import Conditions, Layout, Snapshot, Tangents
from .pump_law import PumpLaw

_KINDS = {"PRV": newton.REDUCING, "PSV": newton.SUSTAINING, "FCV": newton.LIMITING}


class HydraulicsError(SolverError):
    """Newton's method found no steady state."""


class Hydraulics:
    """Emitters and pressure-driven demands are links to an *outlet* of fixed head. Not for two threads at once.

    The heads of junctions are unknown, and so are those of tanks that are told their flow.
    """

    def __init__(self, network: Network, pump_laws: list[PumpLaw], holding: dict[int, HeldPower]) -> None:
        self.network = network
        self.free = len(network.junctions) + (0 if network.floating else len(network.tanks))
        self.emitters = np.flatnonzero(network.emitter)
        driven = network.pressure_driven
        self.consumers = np.unique(network.demand.nonzero()[0]) if driven else np.zeros(0, dtype=np.int64)
        outlets = np.r_[self.emitters, self.consumers]
        self.start = np.r_[network.start, outlets].astype(np.int64)
        self.end = np.r_[network.end, len(network.nodes) + np.arange(len(outlets))].astype(np.int64)
        self.nodes = len(network.nodes) + len(outlets)
        self.valves = slice(len(network.pipes.names), network.first_pump)
        self.pumps = slice(network.first_pump, len(network.links))
        self.outlets = slice(len(network.links), len(self.start))
        law = np.outer([1.0, network.emitter_exponent], np.ones(len(outlets)))
        self.outlet_head = network.elevation[outlets]
        if driven:
            law[:, len(self.emitters) :].T[:] = (driven.required - driven.minimum) ** -driven.exponent, driven.exponent
            self.outlet_head[len(self.emitters) :] += driven.minimum
        layout = self._layout(pump_laws)
        self.edge = layout.edge
        self.reducing, self.sustaining = (np.flatnonzero(layout.kind == _KINDS[kind]) for kind in ("PRV", "PSV"))
        tangents = Tangents(*np.zeros((2, len(self.start))), *np.zeros((2, 2, len(self.start))))
        system = head_system(self.start, self.end, self.free)
        self._parts = layout, elements(network, pump_laws, holding, law), system, tangents

    def _layout(self, pump_laws: list[PumpLaw]) -> Layout:
        network, kind = self.network, np.full(len(self.start), newton.PLAIN, dtype=np.int64)
        kind[self.valves] = [_KINDS.get(valve.kind, newton.PLAIN) for valve in network.valves]
        kind[self.pumps], kind[len(kind) - len(self.consumers) :] = newton.PUMP, newton.LIMITING
        first_consumer = self.nodes - len(self.consumers)
        metered = np.isin(np.arange(self.nodes), np.r_[len(network.junctions) : len(network.nodes)])
        metered[first_consumer:] = True
        return Layout(
            self.start.astype(np.uint64),
            self.end.astype(np.uint64),
            kind,
            np.array([np.inf if law.constant_power else float(law.head(law.first_point)) for law in pump_laws]),
            np.array([0.0 if pump.head_curve is None else pump.head_curve[:, 0].mean() for pump in network.pumps]),
            np.flatnonzero(metered[self.start] | metered[self.end] | (kind == newton.PUMP)),
            self.valves.start,
            self.pumps.start,
            network.tank_nodes.start,
            len(network.tanks),
            len(network.reservoirs),
            first_consumer,
            self.free,
        )

    def solve(self, given: Conditions, guess: Snapshot | None = None) -> Snapshot:
        """The steady state. `guess` only speeds it up.

        A constant-power pump that pushes against a closed path is shut, as in EPANET, and so gives no lift.
        """
        given = Conditions(*given[:4], given.forward.copy(), *given[5:])
        while True:
            state = self._cold(given) if guess is None else Snapshot._make([array.copy() for array in guess])
            outcome = newton.iterate(*self._parts, given, state)
            if outcome == newton.SETTLED:
                return state
            if outcome == newton.FAILED:
                if guess is None:
                    raise HydraulicsError("The hydraulic equations did not converge.")
                guess = None

    def _cold(self, given: Conditions) -> Snapshot:
        flow = np.full(len(self.start), 1e-3)
        flow[: self.valves.start] = 0.1 * self.network.pipes.diameter**2
        head = np.full(self.nodes, np.mean(given.fixed_head))
        head[self.end[self.pumps]] += 30
        active = np.zeros(len(flow), dtype=bool)
        active[self.reducing] = True
        return Snapshot(flow, head, np.zeros(len(flow), dtype=bool), active)

    def readings(self, state: Snapshot, seeds: Floats) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """Heads, tank inflows, pump flows, pump powers and `Instant.water` of the last `state` solved.

        Each is (elements, 1 + parameters). `seeds` are as `newton.differentiate` takes them.
        """
        first, pumps = self.nodes + len(self.network.tanks), len(self.network.pumps)
        found = np.empty((seeds.shape[1], first + 2 * pumps + len(self.network.reservoirs) + 1))
        newton.differentiate(*self._parts, state, seeds, found)
        found = found.T
        return (
            found[: self.nodes - len(self.outlet_head)],
            found[self.nodes : first],
            found[first : first + pumps],
            found[first + pumps : first + 2 * pumps],
            found[first + 2 * pumps :],
        )
