"""The circuit as a tree of series impedances, for Lin3DistFlow; or the element that prevents it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wntr_voltage.power.circuit import Branch, Demand, Node, Radial

from .elements import Source, activate, bus_names, enabled


class _Unsupported(Exception):
    """Lin3DistFlow has no model of the element that the message names."""


@dataclass(frozen=True, eq=False)
class _Link:
    """A line or transformer. `admittance` is (end, phase, end, phase), in pu on 1 kVA a phase."""

    name: str
    buses: tuple[str, ...]
    phases: tuple[int, ...]
    admittance: NDArray[np.complex128]


def read_radial(
    circuit: Any, sources: Sequence[Source], base_kv: Mapping[str, float], controls: Mapping[str, list[str]]
) -> Radial | str:
    """The tree, or a phrase that names the first obstacle."""
    try:
        for kind, names in controls.items():
            if kind.endswith("control") and kind != "swtcontrol":
                raise _Unsupported(f"{kind}.{names[0]} acts on the voltage ('Set ControlMode=OFF' would hold it)")
        for kind in ("reactor", "autotrans", "isource", "storage", "fault", "gictransformer", "gicsource"):
            for name in enabled(circuit, kind):
                raise _Unsupported(f"it has {kind}.{name}")
        if circuit.Solution.Year or circuit.Solution.LoadModel != 1:
            raise _Unsupported("the script sets Year or LoadModel")
        demands = _demands(sources)
        circuit.Solution.BuildYMatrix(2, True)
        demands += [_capacitor(circuit, name, base_kv) for name in enabled(circuit, "capacitor")]
        found = [
            _link(circuit, kind, name, base_kv) for kind in ("transformer", "line") for name in enabled(circuit, kind)
        ]
        links = [link for link in found if link is not None]
        return Radial(_tree(_source(circuit, base_kv), links), tuple(demands), _notes(links))
    except _Unsupported as obstacle:
        return str(obstacle)


def _demands(sources: Sequence[Source]) -> list[Demand]:
    demands, count = [], 0
    for source in sources:
        name, phases = f"{source.kind}.{source.name}", source.nodes[: source.phases]
        if source.pump is not None and source.phases == 3:
            demands.append(Demand(source.bus, phases, source.kva, pump=source.pump))
            continue
        if source.delta or any(source.nodes[source.phases :]) or not set(phases) <= {1, 2, 3}:
            raise _Unsupported(f"{name} is not connected from phase to ground")
        if source.model != 1:
            raise _Unsupported(f"{name} depends on voltage (model={source.model})")
        if source.kind == "pvsystem":
            raise _Unsupported(f"{name} has an inverter's limits (a Generator has none)")
        demands.append(Demand(source.bus, phases, source.kva, count if source.uncertain else None, source.pump))
        count += source.uncertain
    return demands


def _admittance(element: Any) -> NDArray[np.complex128]:
    """The active element's primitive admittance in kVA per kV squared, as (end, conductor, end, conductor)."""
    ends, conductors = element.NumTerminals, element.NumConductors
    return 1000 * np.array(element.Yprim).view(complex).reshape(ends, conductors, ends, conductors)


def _capacitor(circuit: Any, name: str, base_kv: Mapping[str, float]) -> Demand:
    """Constant kvar: what the bank gives at its bus's base voltage."""
    element = activate(circuit, "capacitor", name)
    nodes, count, bus = element.NodeOrder.tolist(), element.NumPhases, bus_names(element)[0]
    if element.Properties("conn").Val.lower() == "delta" or any(nodes[count:]) or not set(nodes[:count]) <= {1, 2, 3}:
        raise _Unsupported(f"capacitor.{name} is not connected from phase to ground")
    kva = np.trace(_admittance(element)[0, :, 0, :]).conjugate() * base_kv[bus] ** 2
    return Demand(bus, tuple(nodes[:count]), complex(kva))


def _link(circuit: Any, kind: str, name: str, base_kv: Mapping[str, float]) -> _Link | None:
    element = activate(circuit, kind, name)
    name, count, buses = f"{kind}.{name}", element.NumPhases, bus_names(element)
    if len(buses) != 2:
        raise _Unsupported(f"{name} has {len(buses)} windings")
    opened = [element.IsOpen(1, phase + 1) or element.IsOpen(2, phase + 1) for phase in range(count)]
    if all(opened):
        return None
    if any(opened):
        raise _Unsupported(f"{name} is open on some phases only")
    near, far = element.NodeOrder.reshape(2, -1).tolist()
    if kind == "transformer" and "delta" in element.Properties("conns").Val.lower():
        raise _Unsupported(f"{name} has a delta winding")
    if near != far or any(near[count:]) or not set(near[:count]) <= {1, 2, 3}:
        raise _Unsupported(f"{name} changes phases or has an ungrounded neutral")
    base = np.array([base_kv[bus] for bus in buses])
    if not base.all():
        raise _Unsupported(f"{name} ends at a bus with no base voltage")
    scale = np.outer(base, base)[:, None, :, None]
    return _Link(name, buses, tuple(near[:count]), _admittance(element)[:, :count, :, :count] * scale)


def _source(circuit: Any, base_kv: Mapping[str, float]) -> Branch:
    first, *others = enabled(circuit, "vsource") or [""]
    if others or not first:
        raise _Unsupported(f"vsource.{others[0]} is a second source" if others else "it has no source")
    circuit.Vsources.Name = first
    element = activate(circuit, "vsource", first)
    bus, count, nodes = bus_names(element)[0], element.NumPhases, element.NodeOrder.tolist()
    if nodes not in ([1, 2, 3, 0, 0, 0], [1, 0]) or not element.Properties("sequence").Val.lower().startswith("pos"):
        raise _Unsupported(f"vsource.{first} is not a grounded source of positive sequence")
    kv = circuit.Vsources.pu * circuit.Vsources.BasekV / math.sqrt(count)
    impedance = np.linalg.inv(_admittance(element)[0, :, 0, :] * base_kv[bus] ** 2)
    return Branch(None, bus, tuple(nodes[:count]), impedance, kv / base_kv[bus])


def _tree(source: Branch, links: Sequence[_Link]) -> tuple[Branch, ...]:
    """Walk out from the source. Phases count apart, since a bank of single-phase units is no loop."""
    touching: dict[str, list[_Link]] = {}
    for link in links:
        for bus in link.buses:
            touching.setdefault(bus, []).append(link)
    fed: set[Node] = {(source.bus, phase) for phase in source.phases}
    branches, used = [source], set()
    for branch in branches:
        for link in touching.get(branch.bus, []):
            if link in used or not all((branch.bus, phase) in fed for phase in link.phases):
                continue
            used.add(link)
            near = link.buses.index(branch.bus)
            far = 1 - near
            nodes = {(link.buses[far], phase) for phase in link.phases}
            if nodes & fed:
                raise _Unsupported(f"{link.name} closes a loop")
            fed |= nodes
            across, own = -link.admittance[far, :, near, :], link.admittance[far, :, far, :]
            ratio = float(abs(across[0, 0] / own[0, 0])) if link.name.startswith("transformer") else 1.0
            if ratio == 1 and not np.allclose(own, link.admittance[near, :, near, :], rtol=1e-6):
                raise _Unsupported(f"{link.name} joins buses of different base voltages")
            branches.append(Branch(branch.bus, link.buses[far], link.phases, np.linalg.inv(across / ratio), ratio))
    for link in links:
        if link not in used and any((bus, phase) in fed for bus in link.buses for phase in link.phases):
            raise _Unsupported(f"{link.name} is fed on some phases only")
    return tuple(branches)


def _notes(links: Sequence[_Link]) -> tuple[str, ...]:
    lines = [link.admittance for link in links if link.name.startswith("line")]
    charged = any(np.abs(line[0, :, 0, :] + line[0, :, 1, :]).max() > 1e-2 for line in lines)
    if charged or len(lines) < len(links):
        return ("Lin3DistFlow leaves out line charging and the transformers' magnetising current.",)
    return ()
