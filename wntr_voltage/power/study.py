"""One question put to a feeder: which pumps, errors, limits, buses and periods."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Floats
from ..errors import InputError, listing, unknown_name
from .backends import backend_named
from .circuit import Circuit, Engine, Node, Radial, Shape, Terminal, node_name
from .feeder import Feeder, PumpSite, load_indices


@dataclass(frozen=True)
class FeederStudy:
    """The voltage side of a problem.

    `monitor` is None for every bus with a load or pump. `times` are the starts of the periods to solve, in seconds
    since the model's start, out of `total_periods` in its whole horizon. `clock_start` is the time of day at time 0.
    """

    feeder: Feeder
    sites: tuple[PumpSite, ...]
    sigma: float | tuple[float, ...] | Mapping[str, float]
    limits: tuple[float, float]
    monitor: tuple[str, ...] | None
    times: tuple[int, ...]
    period: int
    total_periods: int
    clock_start: int = 0

    @property
    def circuit(self) -> Circuit:
        return self.feeder._circuit

    @cached_property
    def terminals(self) -> tuple[Terminal, ...]:
        """Each pump's bus, phases and wiring."""
        return _terminals(self.circuit, self.sites)

    @cached_property
    def watched(self) -> tuple[Node, ...]:
        """The nodes whose voltages are limited."""
        circuit = self.circuit
        if self.monitor is None:
            used = {load.bus for load in circuit.loads} | {pump.bus for pump in self.terminals}
            used |= {bus for bus, _ in _locate(circuit, list(circuit.pump_loads.values()))}
            places = [(bus, phases) for bus, phases in circuit.phases.items() if bus in used]
        else:
            places = [(bus, phases or circuit.phases[bus]) for bus, phases in _locate(circuit, self.monitor)]
        if not places:
            raise InputError("The feeder has no load and no pump, so no bus is watched. Name some with monitor=.")
        return tuple(dict.fromkeys((bus, phase) for bus, phases in places for phase in phases))

    @cached_property
    def node_names(self) -> tuple[str, ...]:
        return tuple(map(node_name, self.watched))

    @cached_property
    def load_sigma(self) -> Floats:
        """The largest error of each load. Loads that a mapping leaves out are certain."""
        loads = self.feeder.loads
        if isinstance(self.sigma, Mapping):
            sigma = np.zeros(len(loads))
            indices = load_indices(loads, self.sigma)
            if len(set(indices)) < len(indices):
                twice = {loads[k] for k in indices if indices.count(k) > 1}
                raise InputError(f"sigma names the load {listing(sorted(twice))} twice; give each load one value.")
            sigma[indices] = list(self.sigma.values())
            return sigma
        if np.ndim(self.sigma) and np.size(self.sigma) != len(loads):
            raise InputError(
                f"sigma has {np.size(self.sigma)} values, but the feeder has {len(loads)} loads and generators "
                f"({listing(loads)}). Give one number, one per load, or a mapping by name."
            )
        return np.full(len(loads), self.sigma, dtype=float)

    @cached_property
    def load_groups(self) -> list[list[int]]:
        """The indices of the loads of each kind."""
        groups: dict[object, list[int]] = {}
        for k, load in enumerate(self.circuit.loads):
            groups.setdefault(load.kind, []).append(k)
        return list(groups.values())

    @cached_property
    def _followers(self) -> dict[tuple[bool, Shape | None], list[int]]:
        followers: dict[tuple[bool, Shape | None], list[int]] = {}
        for k, load in enumerate(self.circuit.loads):
            followers.setdefault((load.generates, load.shape), []).append(k)
        return followers

    def forecast(self, t: int) -> Floats:
        """Multipliers (2, loads) of the file's kW and kvar in period `t` of `times`."""
        reference = self.feeder.reference
        forecast = np.ones((2, len(self.circuit.loads)))
        for (generates, shape), loads in self._followers.items():
            if not generates and reference.load_shape is not None:
                forecast[:, loads] = reference.load_shape[int(self.times[t] // self.period)]
            elif shape is not None:
                forecast[:, loads] = _mean(shape, self.clock_start + self.times[t], self.period)[:, None]
            if not generates:
                forecast[:, loads] *= reference.load_scale
        return forecast

    def radial(self) -> Radial:
        """The circuit for Lin3DistFlow, or an `InputError` that names what it cannot hold."""
        radial = self.circuit.radial
        for pump in self.terminals:
            if pump.delta and len(pump.phases) == 2:
                radial = f"pump {pump.name} is connected between two phases"
        if isinstance(radial, str):
            raise InputError(
                f"Lin3DistFlow cannot model this feeder: {radial}. It covers radial feeders of lines, wye loads of "
                "constant power, capacitors and fixed taps. Use power_flow='ac'."
            )
        return radial

    def start_engine(self) -> Engine:
        """The back end's AC power flow. The caller closes it."""
        return backend_named(self.circuit.backend).start(self.circuit, self.terminals, self.watched)


def check_study(study: FeederStudy) -> None:
    """Raise `InputError` for an unknown bus or load, or a list of the wrong length."""
    _ = study.terminals, study.watched, study.load_sigma
    shape, step = study.feeder.reference.load_shape, study.feeder._shape_step
    if shape is None:
        return
    if step is not None and step != study.period:
        raise InputError(
            f"load_shape has a value every {step:g} s, but the period is {study.period} s. "
            f"Give one multiplier per period, or set period={step:g}."
        )
    needed = max(study.total_periods, int(max(study.times, default=0) // study.period) + 1)
    if len(shape) != needed:
        raise InputError(
            f"load_shape has {len(shape)} multipliers, but the horizon has {needed} periods of {study.period} s. "
            "Give one per period, or change horizon or period."
        )


def _locate(circuit: Circuit, names: Sequence[str]) -> list[tuple[str, tuple[int, ...]]]:
    """Each name as a bus and the phases that it spells out, if any."""
    buses = {bus.lower(): bus for bus in circuit.phases}
    places: list[tuple[str, tuple[int, ...]]] = []
    for name in names:
        key = name.strip().lower()
        stem, *suffixes = [key] if key in buses else key.split(".")
        if stem not in buses:
            raise unknown_name("bus", name if key.count(".") == 0 else stem, circuit.phases)
        bus = buses[stem]
        if len(suffixes) > 1 and suffixes[-1] == "0":
            suffixes.pop()
        present = [str(phase) for phase in circuit.phases[bus] if phase]
        if not set(suffixes) <= set(present) or len(set(suffixes)) < len(suffixes):
            has = f"has the phases {listing(present)}" if present else "is part of a balanced model, with no phases"
            raise InputError(f"There is no {name!r}: bus {bus} {has}.")
        places.append((bus, tuple(map(int, suffixes))))
    return places


def _terminals(circuit: Circuit, sites: Sequence[PumpSite]) -> tuple[Terminal, ...]:
    placeholders = {name.lower(): name for name in circuit.pump_loads}
    terminals = []
    for site, (bus, phases) in zip(sites, _locate(circuit, [site.bus for site in sites])):
        present = circuit.phases[bus]
        if not phases and present != (0,) and len(present) < 3:
            spelled = ".".join(map(str, (bus, *present)))
            raise InputError(
                f"Pump {site.name} is three-phase, but bus {bus} is not. Choose another bus, or name the phases "
                f"of a smaller pump, as in {spelled!r}."
            )
        phases = phases or present
        if site.wiring == "delta" and len(phases) == 1 and phases != (0,):
            raise InputError(f"Pump {site.name} has one phase, so it cannot be delta. Name two phases, or use 'wye'.")
        delta = site.wiring != "wye" and len(phases) > 1
        kvar_per_kw = math.tan(math.acos(site.power_factor))
        terminals.append(Terminal(site.name, bus, phases, delta, kvar_per_kw, placeholders.get(site.name.lower())))
    return tuple(terminals)


def _mean(shape: Shape, start: float, duration: float) -> Floats:
    """The mean multipliers of kW and kvar over a span of time."""
    points = np.arange(math.floor(start / shape.step), math.ceil((start + duration) / shape.step))
    overlap = np.minimum((points + 1) * shape.step, start + duration) - np.maximum(points * shape.step, start)
    return shape.values[:, points % shape.values.shape[1]] @ (overlap / duration)
