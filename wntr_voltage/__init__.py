"""Robust pump schedules that keep a power feeder's voltages within limits: a plugin for WNTR.

Only the names in `__all__` are public; every submodule but `examples` is private.
"""

from importlib import import_module as _import_module
from typing import Any as _Any

from .attach import hooks as _hooks
from .errors import InfeasibleError, InputError, SolverError
from .settings import PumpConnection

# Imported on first use, so that the plugin adds next to nothing to the import of WNTR.
_LAZY = {
    "Case": "schedule",
    "Feeder": "power.feeder",
    "PLAN_DEFAULTS": "settings.plan",
    "Result": "result",
    "Validation": "verdict",
    "VoltageSupport": "support",
    "examples": "examples",
    "forecast_demand": "demand.forecast",
    "load_result": "result",
    "read_feeder": "power.reading",
    "read_inpfile": "attach.reader",
    "read_series": "io.tables.series",
    "read_table": "io.tables.series",
    "sweep": "studies.sweep",
}

__all__ = ["InfeasibleError", "InputError", "PumpConnection", "SolverError"]
__all__ += list(_LAZY)


def __getattr__(name: str) -> _Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = _import_module(f".{_LAZY[name]}", __name__)
    return module if name == "examples" else getattr(module, name)


def __dir__() -> list[str]:
    return sorted(__all__)


_hooks.install()
