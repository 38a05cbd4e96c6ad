"""What the numbers and times of an .inp file mean."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from wntr.epanet.util import FlowUnits, MassUnits
from wntr.network import Link, WaterNetworkModel

from ...settings import choice
from ...settings.units import FOOT, PSI

JOULES_PER_KWH = 3.6e6
US_FLOWS = ("CFS", "GPM", "MGD", "IMGD", "AFD")
SI_FLOWS = ("LPS", "LPM", "MLD", "CMH", "CMD")
# EPANET takes a viscosity up to this value as absolute, in the file's length unit, and a larger one as relative.
ABSOLUTE_VISCOSITY = 1e-3


@dataclass(frozen=True)
class Units:
    """The SI value of one unit of each quantity in a file. Pressure is in metres of water, as in WNTR."""

    name: str
    flow: float
    length: float
    diameter: float
    pressure: float
    power: float

    @classmethod
    def of(cls, name: str) -> Units:
        """The units that go with one of EPANET's flow units."""
        name = choice("units", str(name).upper(), US_FLOWS + SI_FLOWS)
        if name in US_FLOWS:
            return cls(name, FlowUnits[name].factor, FOOT, 0.0254, PSI, 745.699872)
        return cls(name, FlowUnits[name].factor, 1.0, 0.001, 1.0, 1000.0)

    def roughness(self, headloss: str) -> float:
        return 0.001 * self.length if headloss == "D-W" else 1.0

    def valve_setting(self, valve_type: str | None) -> float:
        return self.flow if valve_type == "FCV" else self.pressure if valve_type in ("PRV", "PSV", "PBV") else 1.0

    def attribute(self, name: str, element: Link) -> float:
        """The unit of a value that a control or rule tests or sets."""
        if name == "setting":
            return self.valve_setting(getattr(element, "valve_type", None))
        lengths = dict.fromkeys(("head", "level"), self.length)
        return {"demand": self.flow, "flow": self.flow, "pressure": self.pressure, **lengths}.get(name, 1.0)

    def curve(self, curve_type: str | None) -> tuple[float, float]:
        """The units of a curve's x and y."""
        if curve_type == "VOLUME":
            return self.length, self.length**3
        if curve_type in ("HEAD", "HEADLOSS"):
            return self.flow, self.length
        return (self.flow if curve_type == "EFFICIENCY" else 1.0), 1.0


def own_units(wn: WaterNetworkModel) -> Units:
    """The units that WNTR writes the model in."""
    return Units.of(wn.options.hydraulic.inpfile_units or "GPM")


def emitter_scale(wn: WaterNetworkModel) -> float:
    """What turns WNTR's emitter coefficient into m3/s at a pressure of 1 m.

    WNTR converts a coefficient from US units as if the emitter exponent were always 0.5.
    """
    return float(own_units(wn).pressure ** (0.5 - wn.options.hydraulic.emitter_exponent))


def mass_units(wn: WaterNetworkModel) -> MassUnits:
    """The unit of mass in the model's concentrations."""
    return MassUnits.ug if "ug" in str(wn.options.quality.inpfile_units).lower() else MassUnits.mg


def conditions(condition: Any) -> list[Any]:
    """The single tests that a control's condition is made of."""
    if hasattr(condition, "_condition_1"):
        return conditions(condition._condition_1) + conditions(condition._condition_2)
    return [condition]


def uses_pressure(wn: WaterNetworkModel) -> bool:
    """Whether any of the model's inputs is a pressure."""
    tests = (part for _, control in wn.controls() for part in conditions(control._condition))
    return (
        wn.options.hydraulic.demand_model == "PDA"
        or any(valve.valve_type in ("PRV", "PSV", "PBV") for _, valve in wn.valves())
        or any(getattr(test, "_source_attr", None) == "pressure" for test in tests)
        or any(junction.emitter_coefficient for _, junction in wn.junctions())
    )


def hms(seconds: float) -> str:
    """A time as h:mm:ss."""
    minutes, second = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02d}:{second:02d}"


def am_pm(seconds: float) -> str:
    """A time of day as [TIMES] takes it."""
    hour, rest = hms(seconds).split(":", 1)
    return f"{int(hour) % 12 or 12}:{rest} {'AM' if int(hour) % 24 < 12 else 'PM'}"


def to_hours(value: str, unit: str = "") -> float:
    """A time as EPANET reads it: decimal hours or h:mm[:ss], then a unit, AM or PM."""
    hours = sum(float(part) / 60**k for k, part in enumerate([part for part in value.split(":") if part][:3]))
    unit = unit.upper()
    if unit.startswith(("AM", "PM")):
        return hours - (12 if hours >= 12 else 0) + (12 if unit.startswith("PM") else 0)
    if unit.startswith("DAY"):
        return hours * 24
    return hours / {"SEC": 3600, "MIN": 60}.get(unit[:3], 1)
