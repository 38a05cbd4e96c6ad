"""The water network as plain arrays, in SI units.

Nodes are numbered junctions first, then tanks, then reservoirs; links are numbered pipes, valves, pumps.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..arrays import Flags, Floats, Ints
from .timetable import Position


@dataclass(frozen=True)
class Pipes:
    names: tuple[str, ...]
    formula: str
    viscosity: float
    length: Floats
    diameter: Floats
    roughness: Floats
    minor_loss: Floats
    check_valve: Flags


@dataclass(frozen=True)
class Valve:
    """`curve` holds a general purpose valve's (flow, head loss) points."""

    name: str
    kind: str
    diameter: float
    minor_loss: float
    curve: Floats | None


@dataclass(frozen=True)
class Pump:
    """A pump has either (flow, head) points or a constant hydraulic power; efficiencies are fractions."""

    name: str
    head_curve: Floats | None
    hydraulic_kw: float
    efficiency: float
    efficiency_curve: Floats | None


@dataclass(frozen=True)
class Tank:
    """Levels are above the floor.

    The solvers track a tank's *volume* as an equivalent level, in metres: m3 over its mean area (the paper's gamma),
    shifted so that volume and level agree at the minimum and maximum level. In a cylinder they agree everywhere.
    """

    name: str
    formulation: str
    elevation: float
    initial_level: float
    min_level: float
    max_level: float
    overflows: bool
    area: float
    levels: Floats
    volumes: Floats

    @property
    def span(self) -> float:
        """Metres from its minimum to its maximum level."""
        return self.max_level - self.min_level

    def level(self, volume: float) -> tuple[float, float]:
        """The level at `volume` and its derivative, continued in a straight line beyond both ends."""
        return _along(volume, self.volumes, self.levels)

    def volume(self, level: float) -> float:
        return _along(level, self.levels, self.volumes)[0]


def _along(x: float, xs: Floats, ys: Floats) -> tuple[float, float]:
    k = 0 if len(xs) == 2 else min(max(int(np.searchsorted(xs, x)) - 1, 0), len(xs) - 2)
    slope = (ys[k + 1] - ys[k]) / (xs[k + 1] - xs[k])
    return float(ys[k] + slope * (x - xs[k])), float(slope)


@dataclass(frozen=True)
class Patterns:
    """The model's patterns. Pattern 0 is constant."""

    multipliers: tuple[Floats, ...]
    step: int
    start: int

    def at(self, time: float) -> Floats:
        k = int((time + self.start) // self.step)
        return np.array([pattern[k % len(pattern)] for pattern in self.multipliers])


@dataclass(frozen=True)
class PressureDriven:
    """Demand is met in full from `required` metres of head, and not at all below `minimum`."""

    minimum: float
    required: float
    exponent: float


@dataclass(frozen=True)
class Network:
    """`demand` is (junctions, patterns). An emitter passes `emitter * head ** emitter_exponent`.

    `demand_sigma` is (rows, junctions), with a row for each `sigma_step` seconds and the last for all later times.
    `flow_controlled` lists the valve and booster tanks among floating ones; see `with_ports`.
    The search opens and shuts the `scheduled_valves`, which may be pipes too. `positions` tells what "shut" and "open"
    are for those and for the links that switch with a pump.
    """

    junctions: tuple[str, ...]
    elevation: Floats
    demand: sparse.csr_array
    emitter: Floats
    emitter_exponent: float
    pressure_driven: PressureDriven | None
    tanks: tuple[Tank, ...]
    reservoirs: tuple[str, ...]
    reservoir_head: Floats
    reservoir_pattern: Ints
    pipes: Pipes
    valves: tuple[Valve, ...]
    pumps: tuple[Pump, ...]
    start: Ints
    end: Ints
    patterns: Patterns
    specific_gravity: float
    demand_sigma: Floats | None = None
    sigma_step: int = 1
    flow_controlled: tuple[int, ...] = ()
    scheduled_valves: tuple[str, ...] = ()
    positions: dict[str, tuple[Position, Position]] = field(default_factory=dict)

    @cached_property
    def nodes(self) -> tuple[str, ...]:
        return self.junctions + tuple(tank.name for tank in self.tanks) + self.reservoirs

    @cached_property
    def links(self) -> tuple[str, ...]:
        return self.pipes.names + tuple(valve.name for valve in self.valves) + tuple(pump.name for pump in self.pumps)

    @cached_property
    def link_index(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.links)}

    @property
    def first_pump(self) -> int:
        return len(self.pipes.names) + len(self.valves)

    @property
    def tank_nodes(self) -> slice:
        return slice(len(self.junctions), len(self.junctions) + len(self.tanks))

    @property
    def tank_spans(self) -> Floats:
        return np.array([tank.span for tank in self.tanks])

    @property
    def tank_areas(self) -> Floats:
        return np.array([tank.area for tank in self.tanks])

    @property
    def floating(self) -> bool:
        """Whether tanks follow the network, unlike in the paper, where every one is told its flow."""
        return not self.tanks or any(tank.formulation == "floating" for tank in self.tanks)

    @property
    def ports(self) -> slice:
        """The last junctions, which stand for the `flow_controlled` tanks."""
        return slice(len(self.junctions) - len(self.flow_controlled), len(self.junctions))

    @property
    def between_junctions(self) -> Flags:
        """The pipes and valves that join two junctions, and so make up the pressure zones."""
        inner = np.maximum(self.start, self.end) < len(self.junctions)
        inner[self.first_pump :] = False
        return inner

    def sigma_row(self, time: float) -> int:
        return 0 if self.demand_sigma is None else min(int(time // self.sigma_step), len(self.demand_sigma) - 1)

    def demand_at(self, time: float, side: int = 0) -> Floats:
        """The forecast, or on `side` 1 the most that each junction can take, and on side -1 the least."""
        demand = self.demand @ self.patterns.at(time)
        if side and self.demand_sigma is not None:
            demand += side * self.demand_sigma[self.sigma_row(time)] * np.abs(demand)
        return demand

    def reservoir_head_at(self, time: float) -> Floats:
        return self.reservoir_head * self.patterns.at(time)[self.reservoir_pattern]

    def levels(self, volumes: Floats) -> Floats:
        """Levels for volumes of shape (instants, tanks)."""
        rows = [[tank.level(volume)[0] for tank, volume in zip(self.tanks, row)] for row in volumes]
        return np.array(rows).reshape(volumes.shape)

    def volumes(self, levels: Floats) -> Floats:
        return np.array([tank.volume(level) for tank, level in zip(self.tanks, levels)])

    def part(self, links: Flags) -> tuple[Network, Ints]:
        """The network of `links` alone, and the numbers that its nodes have in this one."""
        nodes = np.unique(np.r_[self.start[links], self.end[links]])
        junctions, tanks, reservoirs = np.split(
            np.isin(np.arange(len(self.nodes)), nodes), [self.tank_nodes.start, self.tank_nodes.stop]
        )
        pipes, valves, pumps = np.split(links, [len(self.pipes.names), self.first_pump])
        arrays = {name: value[pipes] for name, value in vars(self.pipes).items() if isinstance(value, np.ndarray)}
        part = replace(
            self,
            junctions=(*compress(self.junctions, junctions),),
            elevation=self.elevation[junctions],
            demand=self.demand[np.flatnonzero(junctions)],
            emitter=self.emitter[junctions],
            demand_sigma=None if self.demand_sigma is None else self.demand_sigma[:, junctions],
            flow_controlled=(),
            scheduled_valves=tuple(name for name in self.scheduled_valves if links[self.link_index[name]]),
            positions={name: both for name, both in self.positions.items() if links[self.link_index[name]]},
            tanks=(*compress(self.tanks, tanks),),
            reservoirs=(*compress(self.reservoirs, reservoirs),),
            reservoir_head=self.reservoir_head[reservoirs],
            reservoir_pattern=self.reservoir_pattern[reservoirs],
            pipes=replace(self.pipes, names=(*compress(self.pipes.names, pipes),), **arrays),  # type: ignore[arg-type]
            valves=(*compress(self.valves, valves),),
            pumps=(*compress(self.pumps, pumps),),
            start=np.searchsorted(nodes, self.start[links]),
            end=np.searchsorted(nodes, self.end[links]),
        )
        return part, nodes

    def with_ports(self) -> Network:
        """Among floating tanks, the links of a valve or booster tank end at a junction of its name instead.

        That *port* takes the tank's flow as a demand, and the tank itself is left with no link.
        """
        flow_controlled = [k for k, tank in enumerate(self.tanks) if tank.formulation != "floating"]
        if not flow_controlled or not self.floating:
            return self
        count, number = len(self.junctions), np.arange(len(self.nodes))
        number[count:] += len(flow_controlled)
        number[count + np.array(flow_controlled)] = count + np.arange(len(flow_controlled))
        return replace(
            self,
            junctions=(*self.junctions, *(self.tanks[k].name for k in flow_controlled)),
            elevation=np.r_[self.elevation, [self.tanks[k].elevation for k in flow_controlled]],
            demand=sparse.vstack(
                [self.demand, sparse.csr_array((len(flow_controlled), self.demand.shape[1]))], format="csr"
            ),
            emitter=np.r_[self.emitter, np.zeros(len(flow_controlled))],
            demand_sigma=None
            if self.demand_sigma is None
            else np.pad(self.demand_sigma, ((0, 0), (0, len(flow_controlled)))),
            start=number[self.start],
            end=number[self.end],
            flow_controlled=tuple(flow_controlled),
        )

    def zones_around(self, nodes: Sequence[int] | Ints) -> Flags:
        """The junctions of the pressure zones at or beside `nodes`, and the tanks beside those or in `nodes`."""
        zone, count = self.zones(self.between_junctions), len(self.junctions)
        ends = np.c_[self.start, self.end][: self.first_pump]
        beside, found = np.r_[ends, ends[:, ::-1]], np.isin(np.arange(len(zone)), nodes)
        found[self.tank_nodes.stop :] = False
        found[beside[found[beside[:, 0]], 1]] = True
        found[:count] = np.isin(zone[:count], zone[:count][found[:count]])
        found[beside[found[beside[:, 0]] & (beside[:, 0] < count), 1]] = True
        return found

    def zones(self, links: Flags) -> Ints:
        """A label for each node, shared by the nodes that `links` join."""
        count = len(self.nodes)
        graph = sparse.coo_array((np.ones(links.sum()), (self.start[links], self.end[links])), shape=(count, count))
        return connected_components(graph, directed=False)[1]
