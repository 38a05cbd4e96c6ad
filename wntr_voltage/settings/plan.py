"""The settings that a utility would run on."""

from typing import Any

from .units import DAY

PLAN_DEFAULTS: dict[str, Any] = {
    "horizon": DAY,
    "no_worse": True,
    "demand_sigma": 0.04,
    "demand_surge": 0.2,
    "controls": "keep",
    "pump_defaults": {"drive": "fixed", "max_starts": 4},
    "policy": "curtail",
    "feeder_controls": "live",
}
