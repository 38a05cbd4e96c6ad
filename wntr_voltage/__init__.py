"""Robust pump schedules that keep a power feeder's voltages within limits: a plugin for WNTR."""

from . import hooks
from .errors import InfeasibleError, InputError, SolverError
from .settings import PumpConnection

__all__ = ["InfeasibleError", "InputError", "PumpConnection", "SolverError"]

hooks.install()
