"""The units in which a report shows water."""

from dataclasses import replace

from ..epanet.text import InpText
from ..io.inp.units import US_FLOWS
from ..schedule import Schedule, ShownUnits
from ..settings import choice

_FLOW_NAMES = {"LPS": "L/s", "LPM": "L/min", "MLD": "ML/d", "CMH": "m3/h", "CMD": "m3/d", "GPM": "gpm", "CFS": "cfs"}
# m3 in a US gallon.
_GALLON = 0.003785411784


def in_units(schedule: Schedule, units: str) -> Schedule:
    """The schedule, to be shown in "si" or in the units of the "model"."""
    if choice("units", units, ("si", "model")) == "si":
        return schedule
    own = InpText(schedule.operation.inp).units
    flow = own.flow, _FLOW_NAMES.get(own.name, own.name), 1 if own.flow < 2e-3 else 3
    if own.name in US_FLOWS:
        return replace(schedule, units=ShownUnits(*flow, own.length, "ft", own.pressure, "psi", _GALLON, "gal"))
    return replace(schedule, units=ShownUnits(*flow))
