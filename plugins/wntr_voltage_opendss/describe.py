"""Ask OpenDSS what a script has built."""

import cmath
import math
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from dss import DSSException

from wntr_voltage.errors import InputError, listing
from wntr_voltage.power.circuit import MAX_NODES, Circuit, Load, Shape

from .elements import Source, enabled, read_sources
from .radial import read_radial
from .script import Script, flatten
from .session import Session, vocabulary
from .snapshot import FileSet

# Their currents depend on a state of their own, so the equations cannot be linearised from outside.
_REFUSED = ("upfc", "vccs", "vsconverter", "indmach012", "gicline")
_CONTROLS_WITH_MEMORY = ("invcontrol", "expcontrol", "storagecontroller", "gendispatcher", "espvlcontrol", "swtcontrol")
_PROTECTION = ("fuse", "relay", "recloser")
# Loads of these models change power at a stroke where they turn into impedances, at Vminpu and Vmaxpu.
_JUMPING_MODELS = (3, 4, 6, 7, 8)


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

    acting = circuit.Solution.ControlMode != -1
    controls = {
        kind: names
        for kind in ("regcontrol", "capcontrol", *_CONTROLS_WITH_MEMORY, *_PROTECTION)
        if acting and (names := enabled(circuit, kind))
    }
    recompile = any(kind in controls for kind in _CONTROLS_WITH_MEMORY) or (
        acting and any(regulator.IsReversible for regulator in circuit.RegControls)
    )
    if inverters := controls.get("invcontrol", []) + controls.get("expcontrol", []):
        notes.append(f"The inverter control {listing(inverters)} settles on each forecast and then holds, as taps do.")
    if any(source.kind == "pvsystem" for source in everything):
        notes.append("A PV system's error is a fraction of its forecast output, even where that exceeds its rating.")
    if storage := enabled(circuit, "storage"):
        notes.append(f"Storage {listing(storage)} runs as the file leaves it, with no shape and no forecast error.")

    sources = tuple(source for source in everything if source.uncertain)
    if other := [source.name for source in sources if source.other_shape and not source.daily]:
        notes.append(f"Yearly and duty shapes are not used, so these are flat unless shaped: {listing(other, 3)}.")
    radial = read_radial(circuit, everything, base_kv, controls)
    return Circuit(
        backend="opendss",
        snapshot=FileSet(
            script, sources, base_kv, recompile, any(kind in controls for kind in ("swtcontrol", *_PROTECTION))
        ),
        digest=script.digest(),
        phases=phases,
        loads=_loads(session, sources),
        edges=_edges(circuit, phases),
        radial=radial,
        has_controls=bool(controls),
        has_jumps=any(source.kind == "load" and source.model in _JUMPING_MODELS for source in everything),
        pump_loads={source.pump: source.place for source in everything if source.pump is not None},
        coordinates=coordinates,
        notes=tuple(notes),
    )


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
        first, *others = (name.partition(".")[0].lower() for name in element.BusNames)
        edges.update({(first, other): None for other in others if other != first and other in buses})
    return tuple(edge for edge in edges if edge[0] in buses)


def _loads(session: Session, sources: tuple[Source, ...]) -> tuple[Load, ...]:
    circuit = session.circuit
    circuit.Solution.SolveDirect()
    voltage = dict(zip(map(str.lower, circuit.YNodeOrder), session.voltages(circuit.NumNodes).tolist()))
    uses = Counter(source.name for source in sources)
    shapes: dict[tuple[Any, ...], Shape] = {}
    loads = []
    for source in sources:
        name = source.name if source.kind == "load" or uses[source.name] == 1 else f"{source.kind}.{source.name}"
        current = voltage.get(f"{source.bus}.{source.nodes[0]}", 0j) * source.kva.conjugate()
        angle = round(math.degrees(cmath.phase(current)) / 15) % 24
        kind = (angle, source.phases, source.delta)
        shape = _shape(circuit, source, shapes)
        loads.append(Load(name, source.bus, source.kva.real, kind, source.kind != "load", shape))
    return tuple(loads)


def _shape(circuit: Any, source: Source, known: dict[tuple[Any, ...], Shape]) -> Shape | None:
    """The source's daily shape, as multipliers of its own kW and kvar."""
    if not source.daily:
        return None
    shapes = circuit.LoadShapes
    shapes.Name = source.daily
    actual = shapes.UseActual and source.kind != "pvsystem"
    key = (source.daily, source.rating if actual else None)
    if key not in known:
        kw, kvar = np.array(shapes.Pmult), np.array(shapes.Qmult)
        if shapes.Npts < 1:
            raise InputError(f"The daily shape {source.daily} of {source.kind}.{source.name} is empty. Fill it in.")
        has_kvar = len(kvar) == len(kw) and (len(kw) > 1 or kvar.any())
        if actual:
            kw, kvar = (values / (rating or math.inf) for values, rating in zip((kw, kvar), source.rating))
        values, step = np.array([kw, kvar if has_kvar else kw]), shapes.SInterval
        if step <= 0:
            seconds, step = 3600 * np.array(shapes.TimeArray), 60.0
            minutes = np.arange(step / 2, max(seconds[-1], step), step)
            values = np.array([np.interp(minutes, seconds, row) for row in values])
        known[key] = Shape(step, values)
    return known[key]
