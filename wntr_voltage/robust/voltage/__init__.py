"""The voltage side of the robust problem: linear cuts on the pumps' dispatch, and the rule that honours them."""

from .gain import voltage_gain
from .limits import VoltageAnswer, VoltageLimits
from .rule import Rule

__all__ = ["Rule", "VoltageAnswer", "VoltageLimits", "voltage_gain"]
