"""The loads, generators and PV systems of a built circuit."""

import cmath
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wntr_voltage.errors import InputError

_VARIABLE, _FIXED = 0, 1
# Values of the solution's ControlMode.
CONTROLS_OFF, STATIC_CONTROLS = -1, 0
PROTECTION = ("fuse", "relay", "recloser")
OF_PHASES: dict[str, Any] = {"avg": np.mean, "max": np.max, "min": np.min}


@dataclass(frozen=True)
class Source:
    """An element that draws or injects power.

    `index` is its place in its OpenDSS class. `rating` holds the two properties that an error multiplies: kW and
    kvar, or a PV system's Pmpp and kVA. A forecast multiplies them too, except that a PV system's acts on its
    `irradiance`. `kva` is what it draws at rated voltage, negative for a generator.
    """

    kind: str
    name: str
    index: int
    bus: str
    nodes: tuple[int, ...]
    phases: int
    delta: bool
    model: int
    rating: tuple[float, float]
    kva: complex
    daily: str
    yearly: str
    duty: str
    irradiance: float = 0.0

    @property
    def pump(self) -> str | None:
        """The id of the pump that a load named ``pump_<id>`` stands for."""
        return self.name[5:] or None if self.kind == "load" and self.name.startswith("pump_") else None

    @property
    def uncertain(self) -> bool:
        """Whether it has a forecast that may err. A generator of kvar alone, with no shape, is a fixed compensator."""
        compensates = (
            self.kind == "generator" and not self.rating[0] and self.rating[1] and not (self.daily or self.yearly)
        )
        return self.pump is None and not compensates

    @property
    def place(self) -> str:
        """Its bus, with phases unless it has all three."""
        live = [node for node in self.nodes if 1 <= node <= 3]
        return self.bus if len(live) == 3 else ".".join(map(str, (self.bus, *live)))


def enabled(circuit: Any, kind: str) -> list[str]:
    """The names of the enabled elements of a class."""
    circuit.SetActiveClass(kind)
    names = circuit.ActiveClass.AllNames if circuit.ActiveClass.Count else []
    return [name for name in names if activate(circuit, kind, name).Enabled]


def activate(circuit: Any, kind: str, name: str) -> Any:
    """Make an element the active one, and return it."""
    circuit.SetActiveElement(f"{kind}.{name}")
    return circuit.ActiveCktElement


def bus_names(element: Any) -> tuple[str, ...]:
    """Of each of its terminals, without the nodes."""
    return tuple(name.partition(".")[0].lower() for name in element.BusNames)


def properties(circuit: Any, kind: str, name: str, *wanted: str) -> list[str]:
    """Some of an element's properties, as text in lower case."""
    element = activate(circuit, kind, name)
    return [element.Properties(each).Val.lower() for each in wanted]


def read_sources(circuit: Any) -> list[Source]:
    """Every enabled load, generator and PV system, in that order."""
    element, solution = circuit.ActiveCktElement, circuit.Solution
    sources = []

    def add(
        kind: str, item: Any, delta: bool, model: int, rating: Any, kva: complex, daily: str, yearly: str, duty: str
    ) -> None:
        if not cmath.isfinite(kva):
            raise InputError(f"The power of {kind}.{item.Name} is not a finite number. Correct its kW, kvar or pf.")
        bus = bus_names(element)[0]
        nodes = tuple(element.NodeOrder.tolist())
        details = (
            element.NumPhases,
            delta,
            model,
            rating,
            kva,
            daily,
            yearly * (yearly != daily),
            duty * (duty != daily),
        )
        sources.append(Source(kind, item.Name, item.idx, bus, nodes, *details))

    def text(name: str) -> str:
        return element.Properties(name).Val.lower()

    for load in circuit.Loads:
        rating, status = (load.kW, load.kvar), load.Status
        kva = complex(*rating) * (solution.LoadMult if status == _VARIABLE else 1)
        shapes = ("", "", "") if status == _FIXED else (load.daily, load.Yearly, load.duty)
        add("load", load, load.IsDelta, load.Model, rating, kva, *shapes)
    for unit in circuit.Generators:
        if unit.Model in (3, 6):
            raise InputError(
                f"generator.{unit.Name} has model={unit.Model}, which sets its own kvar and is not supported. "
                "Use model=1 with the kvar that it should hold."
            )
        rating, fixed = (unit.kW, unit.kvar), text("status") == "fixed"
        kva = -complex(*rating) * (1 if fixed else solution.GenMult)
        shapes = ("", "", "") if fixed else (text("daily"), text("yearly"), text("duty"))
        add("generator", unit, text("conn") == "delta", unit.Model, rating, kva, *shapes)
    for panel in circuit.PVSystems:
        rating, kva = (panel.Pmpp, panel.kVArated), -complex(panel.kW, panel.kvar)
        shapes = text("daily"), text("yearly"), text("duty")
        add("pvsystem", panel, text("conn") == "delta", int(text("model")), rating, kva, *shapes)
        sources[-1] = replace(sources[-1], irradiance=panel.Irradiance)
    return sources


def rated(circuit: Any) -> list[bool]:
    """Which of the elements that deliver power are lines or transformers."""
    return [name.lower().startswith(("line.", "transformer.", "autotrans.")) for name in circuit.PDElements.AllNames]
