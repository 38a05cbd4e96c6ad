"""The settings that a utility would run on."""

from typing import Any

PLAN_DEFAULTS: dict[str, Any] = {
    "horizon": 86400,
    "no_worse": True,
    "demand_sigma": 0.04,
    "demand_surge": 0.2,
    "controls": "keep",
    "pump_defaults": {"drive": "fixed", "max_starts": 4},
    "policy": "curtail",
    "feeder_controls": "live",
}
