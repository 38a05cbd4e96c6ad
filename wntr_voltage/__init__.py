"""Robust pump schedules that keep a power feeder's voltages within limits: a plugin for WNTR."""

from . import hooks
from .errors import InfeasibleError, InputError, SolverError
from .io.inp_reader import read_inpfile
from .io.tables import read_series, read_table
from .settings import PumpConnection

__all__ = ["InfeasibleError", "InputError", "PumpConnection", "SolverError", "read_inpfile", "read_series", "read_table"]

hooks.install()
