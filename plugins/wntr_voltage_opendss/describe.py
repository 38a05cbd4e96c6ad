"""Ask OpenDSS what a script has built. Shapes honour qmult and useactual."""

import cmath
import math
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from dss import DSSException

from wntr_voltage.errors import InputError, listing
from wntr_voltage.power.circuit import MAX_NODES, Circuit, Load, Node, Shape, Supply

from .devices import is_dispatched, not_live, on_a_clock, on_a_timetable
from .elements import (
    CONTROLS_OFF,
    PROTECTION,
    STATIC_CONTROLS,
    Source,
    bus_names,
    enabled,
    properties,
    rated,
    read_sources,
)
from .health import bus_faults, check_frequency, check_switches, nominal_voltages
from .radial import read_radial
from .script import Script, flatten
from .session import Session, vocabulary
from .snapshot import FileSet

# Their currents depend on a state of their own, so the equations cannot be linearised from outside.
_REFUSED = ("upfc", "vccs", "vsconverter", "indmach012", "gicline")
_CONTROLS_WITH_MEMORY = ("invcontrol", "expcontrol", "storagecontroller", "gendispatcher", "espvlcontrol", "swtcontrol")
# Loads of these models change power at a stroke where they turn into impedances, at Vminpu and Vmaxpu.
_JUMPING_MODELS = (3, 4, 6, 7, 8)
# A phase's voltage to ground over that of a grounded wye is 1.5 on a high leg, and 1.73 on a corner-grounded delta.
_HIGH_LEG = 1.3
# pu between two phases, below which one of them is open, or they are one and the same.
_ALIVE = 0.7


def describe(path: Path) -> Circuit:
    """The circuit that the script at `path` leaves behind."""
    script = flatten(path, *vocabulary())
    session = Session()
    try:
        session.run(script)
        if not session.dss.NumCircuits:
            raise InputError(f"{path} defines no circuit. Give the master file, the one with 'New Circuit'.")
        return _circuit(session, script)
    except DSSException as error:
        raise InputError(f"OpenDSS cannot use {path}: {error.args[-1]}") from None
    finally:
        session.close()


def _circuit(session: Session, script: Script) -> Circuit:
    circuit = session.circuit
    session.command("makebuslist")
    if circuit.NumNodes > MAX_NODES:
        raise InputError(f"The feeder has {circuit.NumNodes:,} nodes; the limit is {MAX_NODES:,}. Reduce it first.")
    for kind in _REFUSED:
        for name in enabled(circuit, kind):
            raise InputError(f"{kind}.{name} is not supported. Disable it, or model it as a load or a generator.")
    check_frequency(circuit)
    notes = list(script.notes)
    base_kv, phases, coordinates = _buses(circuit)
    everything = read_sources(circuit)
    bare = [source.bus for source in everything if source.bus not in phases]
    if bare or not phases:
        raise InputError(
            f"There is no base voltage at bus {listing(dict.fromkeys(bare or circuit.AllBusNames))}. End the script "
            "with 'Set VoltageBases=[...]', in kV line to line, and 'CalcVoltageBases'."
        )
    if unused := [bus for bus in circuit.AllBusNames if bus not in phases]:
        notes.append(f"Bus {listing(unused)} has no base voltage or no phase conductor, and cannot be watched.")

    acting = circuit.Solution.ControlMode != CONTROLS_OFF
    controls = {
        kind: names
        for kind in ("regcontrol", "capcontrol", *_CONTROLS_WITH_MEMORY, *PROTECTION)
        if acting and (names := enabled(circuit, kind))
    }
    recompile = any(kind in controls for kind in _CONTROLS_WITH_MEMORY) or (
        acting and any(regulator.IsReversible for regulator in circuit.RegControls)
    )
    if inverters := controls.get("invcontrol", []) + controls.get("expcontrol", []):
        notes.append(f"The inverter control {listing(inverters)} is held or live, as the taps are.")
    if any(source.kind == "pvsystem" for source in everything):
        notes.append("A PV system's error is a fraction of its forecast output, even where that exceeds its rating.")

    sources = tuple(source for source in everything if source.uncertain)
    shapes: dict[tuple[Any, ...], Shape] = {}
    supplies = _supplies(circuit, shapes)
    radial = read_radial(circuit, everything, base_kv, controls)
    if shaped := [supply.name for supply in supplies if supply.shape or supply.yearly]:
        radial = f"the voltage of {shaped[0]} follows a shape"
    stops, all_running = _stops(circuit, sources)
    switches = any(kind in controls for kind in ("swtcontrol", *PROTECTION))
    has_clock = acting and bool(on_a_clock(circuit))
    has_delays = bool(controls) and circuit.Solution.ControlMode != STATIC_CONTROLS
    has_stores = bool(stops or enabled(circuit, "storage"))
    described = Circuit(
        backend="opendss",
        snapshot=FileSet(script, sources, base_kv, recompile, switches, all_running),
        digest=script.digest(),
        phases=phases,
        loads=_loads(session, sources, shapes, stops),
        edges=_edges(circuit, phases),
        radial=radial,
        has_controls=bool(controls),
        has_jumps=any(source.kind == "load" and source.model in _JUMPING_MODELS for source in everything),
        pump_loads={source.pump: source.place for source in everything if source.pump is not None},
        coordinates=coordinates,
        notes=tuple(notes),
        supplies=supplies,
        branches=tuple(name.lower() for name, is_rated in zip(circuit.PDElements.AllNames, rated(circuit)) if is_rated),
        has_clock=has_clock,
        has_delays=has_delays,
        cautions=_cautions(circuit, sources, controls),
        not_live=not_live(circuit) if acting else "",
        across=_neutrals(everything),
        batteries=tuple(_battery(circuit, name, shapes) for name in on_a_timetable(circuit)),
        stepping=_stepping(circuit) if acting else (),
        evolves=has_stores or has_clock or has_delays or recompile,
        may_trip=any(kind in controls for kind in PROTECTION),
    )
    # These two change the circuit, so they come last.
    nominal = nominal_voltages(session, base_kv)
    check_switches(session)
    dead, faults = bus_faults(nominal, base_kv)
    across, between_phases = (
        _off_centre(everything, nominal) | described.across,
        _phase_pairs(everything, phases, nominal),
    )
    return replace(described, dead=dead, faults=faults, across=across, between_phases=between_phases)


def _stepping(circuit: Any) -> tuple[str, ...]:
    banks = dict.fromkeys(f"capacitor.{control.Capacitor.lower()}" for control in circuit.CapControls)
    return *(f"regcontrol.{control.Name}" for control in circuit.RegControls), *banks


def _battery(circuit: Any, name: str, known: dict[tuple[Any, ...], Shape]) -> Supply:
    shapes = properties(circuit, "storage", name, "daily", "yearly")
    return Supply(f"storage.{name}", *(_shape(circuit, shape, f"storage.{name}", None, known) for shape in shapes))


def _stops(circuit: Any, sources: tuple[Source, ...]) -> tuple[dict[Source, float], str]:
    """The multiplier under which each generator may be stopped, and the commands that keep them all running.

    A PV system between its two thresholds is on or off by where it came from.
    """
    stops, commands = {}, []
    for source in sources:
        if source.kind == "generator":
            wanted = "dispmode", "dispvalue", "forceon", "usefuel"
            mode, value, forced, uses_fuel = properties(circuit, source.kind, source.name, *wanted)
            if uses_fuel == "yes" or (mode != "default" and float(value) > 0 and forced != "yes"):
                stops[source] = math.inf
                commands.append(f'edit "generator.{source.name}" forceon=yes usefuel=no')
        elif source.kind == "pvsystem":
            lower, upper = sorted(map(float, properties(circuit, source.kind, source.name, "%cutin", "%cutout")))
            pmpp, kva = source.rating
            if lower < upper and pmpp * source.irradiance > 0:
                stops[source] = upper / 100 * kva / (pmpp * source.irradiance)
                commands.append(f'edit "pvsystem.{source.name}" %cutin={lower} %cutout={lower}')
    return stops, "\n".join(commands)


def _supplies(circuit: Any, known: dict[tuple[Any, ...], Shape]) -> tuple[Supply, ...]:
    supplies = []
    for name in enabled(circuit, "vsource"):
        daily, yearly = properties(circuit, "vsource", name, "daily", "yearly")
        circuit.Vsources.Name = name
        # A shape takes the place of the source's pu. One of actual values is in kV from line to neutral.
        pu, kv = circuit.Vsources.pu, circuit.Vsources.BasekV / math.sqrt(3 if circuit.Vsources.Phases > 1 else 1)
        names = daily, yearly * (yearly != daily)
        shapes = (_shape(circuit, shape, f"vsource.{name}", (kv, kv), known) for shape in names)
        supplies.append(
            Supply(f"vsource.{name}", *(shape and Shape(shape.step, shape.values / pu) for shape in shapes))
        )
    return tuple(supplies)


def _neutrals(sources: list[Source]) -> dict[Node, tuple[int, float]]:
    """A customer on a neutral wire has the voltage to that wire, not to the ground."""
    wye = (source for source in sources if not source.delta and len(source.nodes) > source.phases)
    return {
        (source.bus, phase): (source.nodes[-1], 1.0) for source in wye if source.nodes[-1] > 3 for phase in (1, 2, 3)
    }


def _off_centre(sources: list[Source], nominal: dict[str, dict[int, complex]]) -> dict[Node, tuple[int, float]]:
    """On a delta that is grounded at a corner or in the middle of a side, the bus's base is no voltage to ground.

    A phase with a load to ground counts against its share of the voltage between phases. Any other is to the next.
    """
    to_ground = {(source.bus, node) for source in sources if 0 in source.nodes for node in source.nodes}
    across = {}
    for bus, by_phase in nominal.items():
        present = sorted(by_phase)
        centred_pu = abs(by_phase[present[0]] - by_phase[present[-1]]) / math.sqrt(3)
        if centred_pu < _ALIVE or max(map(abs, by_phase.values())) <= _HIGH_LEG * centred_pu:
            continue
        for phase, other in zip(present, present[1:] + present):
            if (bus, phase) in to_ground:
                across[bus, phase] = 0, abs(by_phase[phase]) / centred_pu
            else:
                across[bus, phase] = other, math.sqrt(3)
    return across


def _phase_pairs(
    sources: list[Source], phases: dict[str, tuple[int, ...]], nominal: dict[str, dict[int, complex]]
) -> dict[Node, tuple[int, float]]:
    """Each phase and the next, at the buses where nothing is connected to a neutral or the ground."""
    grounded = {source.bus for source in sources if not set(source.nodes) <= {1, 2, 3} and not source.delta}
    buses = ((bus, present) for bus, present in phases.items() if len(present) > 1 and bus not in grounded)
    return {
        (bus, phase): (other, 2.0 if _is_split_phase(nominal[bus]) else math.sqrt(3))
        for bus, present in buses
        for phase, other in zip(present, present[1:] + present)
    }


def _is_split_phase(nominal: dict[int, complex]) -> bool:
    """Whether it has two legs in opposition, and the base of one leg."""
    if len(nominal) != 2:
        return False
    one, other = nominal.values()
    return abs(one + other) < abs(one) / 2 and abs(one - other) > (2 + math.sqrt(3)) / 2


def _cautions(circuit: Any, sources: tuple[Source, ...], controls: dict[str, list[str]]) -> dict[str, tuple[str, ...]]:
    """What changes over a day and is not followed, for each value of feeder_controls."""

    def having(kind: str, *shapes: str) -> list[str]:
        return [f"{kind}.{name}" for name in enabled(circuit, kind) if any(properties(circuit, kind, name, *shapes))]

    duty = [source.name for source in sources if source.duty and not (source.daily or source.yearly)]
    unfollowed = duty + having("pvsystem", "tdaily", "tyearly") + having("isource", "daily", "yearly")
    others = [
        f"{kind}.{name}" for kind in ("gendispatcher", "espvlcontrol", "swtcontrol") for name in controls.get(kind, ())
    ]
    busy = [
        name
        for name in enabled(circuit, "storage")
        if is_dispatched(circuit, name) or properties(circuit, "storage", name, "state") != ["idling"]
    ]
    always = (
        *[f"The duty, temperature or current shapes of {listing(unfollowed, 3)} are not followed."] * bool(unfollowed),
        *[f"{listing(others, 3)} acts once in each period, from the file's state, and then holds."] * bool(others),
    )
    battery = (
        f"Storage {listing(busy)} is taken to run all day as the file leaves it, though it may run out or be "
        "dispatched. feeder_controls='live' covers that."
    )
    return {"live": always, "hold": (*always, *[battery] * bool(busy))}


def _buses(circuit: Any) -> tuple[dict[str, float], dict[str, tuple[int, ...]], dict[str, tuple[float, float]]]:
    base_kv, phases, coordinates = {}, {}, {}
    bus = circuit.ActiveBus
    for k, name in enumerate(circuit.AllBusNames):
        circuit.SetActiveBusi(k)
        base_kv[name] = bus.kVBase
        live = tuple(sorted(node for node in bus.Nodes.tolist() if 1 <= node <= 3))
        if live and base_kv[name] > 0:
            phases[name] = live
            if bus.Coorddefined:
                coordinates[name] = (bus.x, bus.y)
    return base_kv, phases, coordinates


def _edges(circuit: Any, buses: dict[str, tuple[int, ...]]) -> tuple[tuple[str, str], ...]:
    edges: dict[tuple[str, str], None] = {}
    element = circuit.ActiveCktElement
    for _ in circuit.PDElements:
        first, *others = bus_names(element)
        edges.update({(first, other): None for other in others if other != first and other in buses})
    return tuple(edge for edge in edges if edge[0] in buses)


def _loads(
    session: Session, sources: tuple[Source, ...], shapes: dict[tuple[Any, ...], Shape], stops: dict[Source, float]
) -> tuple[Load, ...]:
    circuit = session.circuit
    circuit.Solution.SolveDirect()
    voltage = dict(zip(map(str.lower, circuit.YNodeOrder), session.voltages(circuit.NumNodes).tolist()))
    uses = Counter(source.name for source in sources)
    loads = []
    for source in sources:
        name = source.name if source.kind == "load" or uses[source.name] == 1 else f"{source.kind}.{source.name}"
        current = voltage.get(f"{source.bus}.{source.nodes[0]}", 0j) * source.kva.conjugate()
        angle = round(math.degrees(cmath.phase(current)) / 15) % 24
        kind = (angle, source.phases, source.delta)
        rating = None if source.kind == "pvsystem" else source.rating
        owner, generates = f"{source.kind}.{source.name}", source.kind != "load"
        daily, yearly = (_shape(circuit, shape, owner, rating, shapes) for shape in (source.daily, source.yearly))
        loads.append(Load(name, source.bus, source.kva.real, kind, generates, daily, yearly, stops.get(source, 0.0)))
    return tuple(loads)


def _shape(
    circuit: Any, name: str, owner: str, rating: tuple[float, float] | None, known: dict[tuple[Any, ...], Shape]
) -> Shape | None:
    """As multipliers of the `owner`'s kW and kvar. Actual values are divided by its `rating`, if it has one."""
    if not name:
        return None
    shapes = circuit.LoadShapes
    shapes.Name = name
    key = name, (actual := rating if shapes.UseActual else None)
    if key not in known:
        kw, kvar = np.array(shapes.Pmult), np.array(shapes.Qmult)
        if shapes.Npts < 1:
            raise InputError(f"The shape {name} of {owner} is empty. Fill it in.")
        has_kvar = len(kvar) == len(kw) and (len(kw) > 1 or kvar.any())
        if actual:
            kw, kvar = (values / (size or math.inf) for values, size in zip((kw, kvar), actual))
        values, step = np.array([kw, kvar if has_kvar else kw]), shapes.SInterval
        if step <= 0:
            seconds, step = 3600 * np.array(shapes.TimeArray), 60.0
            if seconds[0] > 0:
                # Before its first point, OpenDSS draws a shape from zero.
                seconds, values = np.r_[0, seconds], np.c_[np.zeros(2), values]
            minutes = step * np.arange(1, max(round(seconds[-1] / step), 1) + 1)
            values = np.array([np.interp(minutes, seconds, row) for row in values])
        known[key] = Shape(step, values)
    return known[key]
