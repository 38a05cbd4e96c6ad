"""The coupling of a water model to a feeder: `wn.add_voltage_support` and the object that it returns."""

from .add import add_voltage_support
from .changes import changed_settings, until
from .coupling import VoltageSupport

# Pickles of release 0.1.0 look for VoltageSupport here.
__all__ = ["VoltageSupport", "add_voltage_support", "changed_settings", "until"]
