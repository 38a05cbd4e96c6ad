"""One question put to a feeder: which pumps, errors, limits, buses and periods."""

import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import cast

import numpy as np

from ..arrays import Floats
from ..errors import InputError, hours, listing, unknown_name
from ..settings.units import DAY
from .backends import backend_named
from .circuit import Circuit, Engine, Load, Moment, Node, Radial, Referee, Shape, Supply, Terminal, node_name
from .feeder import Feeder, PumpSite, load_indices
from .shapes import Points, mean_value, nearest_points, points_between, value_at

# Generators that may stop are tried in every combination, which doubles the work with each.
_MOST_STOPPING = 6


@dataclass(frozen=True)
class FeederStudy:
    """The voltage side of a problem.

    `monitor` is None for every bus with a load or pump. `times` are the starts of the periods to solve, in seconds
    since the model's start, out of `total_periods` in its whole horizon. `clock_start` is the time of day at time 0.
    The other fields are the settings of those names; `live` is for feeder_controls. `own_limits` replaces
    `limits` node by node, under no_worse.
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
    live: bool = False
    source_error_pu: float = 0.0
    meter_error_pu: float = 0.0
    max_loading: float | None = None
    own_limits: Floats | None = field(default=None, compare=False)

    @cached_property
    def circuit(self) -> Circuit:
        circuit = self.feeder._circuit
        if self.feeder.reference.line_to_line and circuit.between_phases:
            radial = "voltages between phases are watched"
            return replace(circuit, across=circuit.across | circuit.between_phases, radial=radial)
        return circuit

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
            places = [(bus, phases) for bus, phases in circuit.phases.items() if bus in used - circuit.dead]
        else:
            places = [(bus, phases or circuit.phases[bus]) for bus, phases in _locate(circuit, self.monitor)]
        if not places:
            raise InputError("The feeder has no load and no pump, so no bus is watched. Name some with monitor=.")
        for bus in (bus for bus, _ in places if bus in circuit.faults):
            raise InputError(f"{circuit.faults[bus]} Or leave that bus out with monitor=.")
        return tuple(dict.fromkeys((bus, phase) for bus, phases in places for phase in phases))

    @cached_property
    def node_names(self) -> tuple[str, ...]:
        return tuple(map(node_name, self.watched))

    @cached_property
    def node_limits(self) -> Floats:
        """(lower or upper, nodes) in pu."""
        same = np.repeat(np.array(self.limits, dtype=float)[:, None], len(self.watched), axis=1)
        return same if self.own_limits is None else self.own_limits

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
    def heavier(self) -> Floats:
        """The sign of each load's error that adds to what the feeder carries."""
        return np.array([-1.0 if load.generates else 1.0 for load in self.circuit.loads])

    def _shape_of(self, item: Load | Supply) -> Shape | None:
        reference = self.feeder.reference
        if isinstance(item, Load) and not item.generates and reference.load_shape is not None:
            return None
        return item.shape if reference.day is None else item.yearly or item.shape

    @property
    def moves_devices(self) -> bool:
        """Whether the controls are live, and the back end can move what they act on."""
        return self.live and not self.circuit.not_live

    @property
    def _batteries(self) -> tuple[Supply, ...]:
        return self.circuit.batteries if self.live else ()

    @cached_property
    def _followers(self) -> dict[Shape, list[int]]:
        """The loads, and after them the supplies and the batteries, that follow each shape."""
        followers: dict[Shape, list[int]] = {}
        shaped: list[Load | Supply] = [*self.circuit.loads, *self.circuit.supplies, *self._batteries]
        for k, shape in enumerate(map(self._shape_of, shaped)):
            if shape is not None:
                followers.setdefault(shape, []).append(k)
        return followers

    @property
    def varies(self) -> bool:
        """Whether anything in the feeder's own files changes with the time or the load."""
        circuit = self.circuit
        return bool(self._followers) or circuit.has_controls or circuit.has_clock or circuit.evolves

    @property
    def has_memory(self) -> bool:
        """Whether the feeder's own day can differ from what was solved, through controls or batteries that hold."""
        return self.circuit.has_controls or bool(self.cautions)

    def _clock(self, t: int) -> float:
        """At the start of period `t`, from the midnight at which the shapes begin."""
        return DAY * ((self.feeder.reference.day or 1) - 1) + self.clock_start + self.times[t]

    def _at(self, t: int, clock: float, value_of: Callable[[Shape], Floats]) -> Moment:
        reference, loads = self.feeder.reference, len(self.circuit.loads)
        values = np.ones((2, loads + len(self.circuit.supplies) + len(self._batteries)))
        for shape, followers in self._followers.items():
            values[:, followers] = value_of(shape)[:, None]
        load_shape = reference.load_shape or (1.0,)
        shaped = load_shape[int(self.times[t] // self.period) % len(load_shape)]
        forecast = values[:, :loads] * np.where(self.heavier > 0, shaped * reference.load_scale, 1)
        source, storage = np.split(values[0, loads:], [len(self.circuit.supplies)])
        return Moment(clock, forecast, source, storage=storage)

    @cached_property
    def _moments(self) -> list[list[Moment]]:
        """By period: its mean, and then its swings."""
        return [self._moments_of(t) for t in range(len(self.times))]

    def _moments_of(self, t: int) -> list[Moment]:
        start, spacings = self._clock(t), {shape.step for shape in self._followers}
        mean = self._at(t, start + self.period / 2, partial(mean_value, start=start, duration=self.period))
        shaped = [
            self._at(t, mean.clock, partial(value_at, points=points))
            for points in points_between(spacings, start, start + self.period)
        ]
        found = {moment.key: moment for running in (mean, *shaped) for moment in self._with_stops(running)}
        return [mean, *(moment for moment in found.values() if not _alike(moment, mean))]

    def _with_stops(self, running: Moment) -> list[Moment]:
        """That moment, with each choice of the generators that may be stopped in it."""
        loads, multiplier = self.circuit.loads, running.forecast[0]
        may_stop = np.flatnonzero((multiplier > 0) & (multiplier < self._may_stop_below))
        if len(may_stop) > _MOST_STOPPING:
            raise InputError(
                f"The generators {listing(loads[k].name for k in may_stop)} may each be running or stopped, and at "
                f"most {_MOST_STOPPING} such can be covered. Give the others a daily shape in place of their dispatch "
                "or fuel, or, if they are PV systems, the same %cutin and %cutout."
            )
        moments = []
        for runs in itertools.product((1, 0), repeat=len(may_stop)):
            forecast = running.forecast.copy()
            forecast[:, may_stop] *= runs
            moments.append(replace(running, forecast=forecast))
        return moments

    @cached_property
    def _may_stop_below(self) -> Floats:
        return np.array([load.may_stop_below for load in self.circuit.loads])

    def moment(self, t: int) -> Moment:
        """The mean of period `t` of `times`, on which the controls settle."""
        return self._moments[t][0]

    def forecast(self, t: int) -> Floats:
        """Multipliers (2, loads) of the file's kW and kvar in period `t`."""
        return self.moment(t).forecast

    def load_kw(self, t: int) -> float:
        """What all loads draw in period `t`, on the forecast and net of the generators."""
        return float(self.forecast(t)[0] @ np.array([load.kw for load in self.circuit.loads]))

    def hours(self, periods: Iterable[int]) -> str:
        """Those of `times`, in words."""
        return hours((self.times[t] for t in periods), self.period, self.clock_start)

    def steps(self, t: int, longest: float) -> list[tuple[float, float, Moment]]:
        """Period `t` as a time series: the clock at the end of each step, its length, and the inputs then.

        Steps are of the `longest` seconds, or those of a finer shape. Those with the same inputs share one object.
        """
        start, spacings = self._clock(t), {shape.step for shape in self._followers}
        step = min([longest, *spacings])
        inner = step * np.arange(math.floor(start / step) + 1, math.ceil((start + self.period) / step))
        edges = [start, *inner.tolist(), start + self.period]
        known: dict[Points, Moment] = {}
        distinct: dict[bytes, Moment] = {}
        steps = []
        for before, clock in itertools.pairwise(edges):
            if (points := nearest_points(spacings, clock)) not in known:
                moment = self._at(t, clock, partial(value_at, points=points))
                known[points] = distinct.setdefault(moment.key, moment)
            steps.append((clock, clock - before, known[points]))
        return steps

    def swings(self, t: int) -> list[Moment]:
        """The distinct values that the shapes take within period `t`, other than their mean; and generators' stops."""
        return self._moments[t][1:]

    def clock_ends(self, t: int) -> list[Moment]:
        """The mean of period `t` with the clock at either end, if any control follows the clock."""
        mean, start = self.moment(t), self._clock(t)
        return [replace(mean, clock=clock) for clock in (start, start + self.period)] * self.circuit.has_clock

    def profile(self, t: int) -> Hashable:
        """The same for periods that the feeder cannot tell apart."""
        clock = self._clock(t) % DAY * self.circuit.has_clock
        return clock, self.moment(t).key, *(moment.key for moment in self.swings(t))

    @property
    def cautions(self) -> tuple[str, ...]:
        """What changes in the feeder over the day and is not covered, or was left out."""
        circuit = self.circuit
        dead = listing(sorted({load.bus for load in circuit.loads} & circuit.dead))
        found = [f"Bus {dead} is dead: no path joins it to a source, so it is not watched. Is a switch open?"]
        return (*found * bool(dead), *self.feeder._ignored, *circuit.cautions.get("live" if self.live else "hold", ()))

    @property
    def three_wire_cautions(self) -> tuple[str, ...]:
        """Where no load has a path to a neutral or the ground, no customer gets the voltage to ground."""
        circuit, buses = self.circuit, {load.bus for load in self.circuit.loads}
        all_between_phases = buses <= {bus for bus, _ in circuit.between_phases}
        if not buses or not all_between_phases or self.feeder.reference.line_to_line:
            return ()
        return (
            "Every load is connected between phases, but the limits are held on the voltages to ground, which can "
            "differ from theirs. Read the feeder with line_to_line=True.",
        )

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

    def start_referee(self) -> Referee:
        """The back end's independent power flow; its engine, if it has none. The caller closes it."""
        backend = backend_named(self.circuit.backend)
        return cast(Referee, getattr(backend, "referee", backend.start)(self.circuit, self.terminals, self.watched))

    def start_engine(self) -> Engine:
        """The back end's AC power flow. The caller closes it."""
        return backend_named(self.circuit.backend).start(self.circuit, self.terminals, self.watched)


def check_study(study: FeederStudy) -> None:
    """Raise `InputError` for an unknown bus or load, or a list of the wrong length."""
    _ = study.terminals, study.watched, study.load_sigma
    circuit = study.circuit
    if study.live and circuit.has_controls and circuit.not_live:
        raise InputError(
            f"feeder_controls='live' cannot follow this feeder's controls: {circuit.not_live}. Use 'hold'."
        )
    for name, needs in (("source_error_pu", circuit.supplies), ("max_loading", circuit.branches)):
        if getattr(study, name) and not needs:
            raise InputError(f"The feeder's back end gives nothing for {name} to act on. Leave it out.")
    shape, step = study.feeder.reference.load_shape, study.feeder._shape_step
    if shape is None:
        return
    if step is not None and step != study.period:
        raise InputError(
            f"load_shape has a value every {step:g} s, but the period is {study.period} s. "
            f"Give one multiplier per period, or set period={step:g}."
        )
    needed = max(study.total_periods, int(max(study.times, default=0) // study.period) + 1)
    repeats = len(shape) < needed and len(shape) * study.period == DAY
    if len(shape) != needed and not repeats:
        raise InputError(
            f"load_shape has {len(shape)} multipliers, but the horizon has {needed} periods of {study.period} s. "
            "Give one per period or for one whole day, or change horizon or period."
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
        if bus in circuit.faults:
            raise InputError(f"{circuit.faults[bus]} Pump {site.name} is connected there.")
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


def _alike(one: Moment, other: Moment) -> bool:
    pairs = (one.forecast, other.forecast), (one.source, other.source), (one.storage, other.storage)
    return all(np.allclose(*pair) for pair in pairs)
