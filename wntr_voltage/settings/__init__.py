"""What the user asks for, checked and held as plain values that JSON can carry."""

from .arguments import FOR_A_FEEDER, FORMULATIONS, MAX_PERIODS, Settings
from .checks import Price, choice, number, whole
from .connection import DefaultRange, PumpConnection

# Pickles of release 0.1.0 look for DefaultRange, PumpConnection and Settings here.
__all__ = [
    "FORMULATIONS",
    "FOR_A_FEEDER",
    "MAX_PERIODS",
    "DefaultRange",
    "Price",
    "PumpConnection",
    "Settings",
    "choice",
    "number",
    "whole",
]
