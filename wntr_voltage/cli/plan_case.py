"""A case with the settings of `plan` wherever the model and the flags set none, and those in words."""

import textwrap
from argparse import Namespace
from typing import Any

from wntr.network import WaterNetworkModel

from ..daily.habits import habits, with_habits
from ..errors import InputError
from ..settings import Settings, whole
from ..settings.plan import PLAN_DEFAULTS
from ..studies.cases import formulations, variant
from ..support import VoltageSupport
from . import case
from .console import say
from .flags import PUMP
from .one_case import require_pump

_IN_WORDS = {
    "no_worse": "A limit that today's operation already breaks need only get no worse (--strict).",
    "demand_sigma": "Demand is within {percent:g} % of its forecast (--demand-sigma).",
    "demand_surge": "Trigger levels under the plan cope with {percent:g} % more demand (--demand-surge).",
    "controls": "Links that are not scheduled stay on their own controls (--controls).",
    "policy": "A variable drive on the feeder follows the curtail rule (--policy).",
    "feeder_controls": "The feeder's controls are live (--feeder-controls).",
}


def open_for_planning(arguments: Namespace) -> WaterNetworkModel:
    wn = case.open_model(arguments, PLAN_DEFAULTS["horizon"])
    require_pump(wn)
    return wn


def with_plan_defaults(
    wn: WaterNetworkModel, changes: dict[str, Any], arguments: Namespace
) -> tuple[VoltageSupport, dict[str, Any], list[str]]:
    """Attach the case to `wn`. Returns it, the options of its `solve`, and a sentence on each default that is used."""
    stored = wn.voltage_support._settings
    if arguments.strict:
        if changes.get("no_worse"):
            raise InputError("--strict and --no-worse ask for opposite things; leave one out.")
        changes = changes | {"no_worse": False}
    used = {name: PLAN_DEFAULTS[name] for name in _applicable(wn, changes) if _is_unset(name, stored, changes)}
    for_all_pumps = (stored.pump_defaults or {}) | changes.get("pump_defaults", {})
    chosen = variant(wn, used | changes | {"pump_defaults": PLAN_DEFAULTS["pump_defaults"] | for_all_pumps})
    support, options = chosen.attach(wn), dict(chosen.options)
    support.policy = options.pop("policy", stored.policy)

    sentences = []
    if "duration" not in options:
        options["duration"] = support.horizon or PLAN_DEFAULTS["horizon"]
        sentences.append(f"It covers {options['duration'] / 3600:g} hours (--horizon).")
    sentences += [_IN_WORDS[name].format(percent=_percent(value)) for name, value in used.items()]
    if chosen.feeder is not None and not support.sigma:
        sentences.append("The feeder's loads are as forecast, with no error (--sigma).")

    start = whole("start (seconds)", options.get("start", 0))
    duration = whole("duration (seconds)", options["duration"])
    found = habits(wn, support._settings, start, duration, options.get("tank_levels", {}))
    in_service = {*(PUMP.value(text)[0] for text in arguments.pump), *_running(options)}
    support._settings, of_pumps = with_habits(support._settings, found, for_all_pumps, in_service, duration)
    if not support.pumps:
        raise InputError("The model never runs a pump that is to be scheduled. Name those in service with --pump ID.")
    return support, options, [*sentences, *of_pumps]


def _applicable(wn: WaterNetworkModel, changes: dict[str, Any]) -> list[str]:
    """Triggers need a floating tank, and the rule and the feeder's controls a feeder."""
    names = list(_IN_WORDS)
    if wn.voltage_support._reference is None:
        names = [name for name in names if name not in ("policy", "feeder_controls")]
    if "floating" not in formulations(wn, changes.get("tank_formulation", {})).values():
        names.remove("demand_surge")
    return names


def _is_unset(name: str, stored: Settings, changes: dict[str, Any]) -> bool:
    return name not in changes and getattr(stored, name) == getattr(Settings, name)


def _percent(value: Any) -> float:
    return 100 * value if isinstance(value, float) else 0.0


def _running(options: dict[str, Any]) -> list[str]:
    running = options.get("running", ())
    return [name for name, speed in running.items() if speed] if isinstance(running, dict) else list(running)


def say_assumed(sentences: list[str]) -> None:
    lines = (textwrap.fill(line, 100, initial_indent="  ", subsequent_indent="    ") for line in sentences)
    say("\n".join(["Assumed (in brackets, the flag that changes it)", *lines, ""]))
