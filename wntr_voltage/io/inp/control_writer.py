"""A model's controls as lines of [CONTROLS] and [RULES]."""

import re
from typing import Any

from wntr.network import Junction, Link, Tank, Valve, WaterNetworkModel
from wntr.network.controls import (
    AndCondition,
    Comparison,
    Control,
    OrCondition,
    SimTimeCondition,
    TimeOfDayCondition,
    ValueCondition,
)

from ...errors import InputError
from ...settings.units import DAY
from .premises import SystemDemandCondition
from .units import Units, hms, to_hours

_STATUS = ("CLOSED", "OPEN", "ACTIVE")
_ABOVE = (Comparison.gt, Comparison.ge)
_BELOW = (Comparison.lt, Comparison.le)
_TESTABLE = ("demand", "head", "level", "pressure", "flow", "status", "setting", "filltime", "draintime")


def control_lines(wn: WaterNetworkModel, units: Units) -> tuple[list[str], list[str]]:
    """The lines of both sections. A control that only a rule can express is written as one."""
    controls: list[str] = []
    rules: list[str] = []
    for name, control in wn.controls():
        try:
            triggers = _triggers(wn, control._condition, units) if isinstance(control, Control) else None
            if triggers is None:
                rules += _rule(control.name or name, control, units)
            else:
                link, attribute, value = _action(control._then_actions[0], units)
                if attribute == "STATUS" and value == "ACTIVE":
                    value = _value(link, "setting", link.initial_setting, units)
                controls += [f"{_kind(link)} {link.name} {value} {trigger}" for trigger in triggers]
        except InputError as error:
            raise InputError(f"EPANET cannot run control {name!r}: {error}. Change or remove it.") from None
    return controls, rules


def event_time(seconds: float) -> str:
    """A control's time. EPANET rounds these down, so where h:mm:ss would fall short it is in decimal hours."""
    text = hms(seconds)
    return text if int(3600 * to_hours(text)) == round(seconds) else f"{(round(seconds) + 0.25) / 3600:.6f}"


def _clock_time(seconds: float) -> str:
    """Like `event_time`, but WNTR reads no decimal clock time, so it tries spellings such as 1:03:120 first."""
    minutes, second = divmod(round(seconds), 60)
    for moved in range(minutes + 1):
        text = f"{(minutes - moved) // 60}:{(minutes - moved) % 60:02d}:{second + 60 * moved:02d}"
        if int(3600 * to_hours(text)) == round(seconds):
            return text
    return event_time(seconds)


def times_to_mend(wn: WaterNetworkModel) -> dict[str, str]:
    """The control times that WNTR writes so that EPANET misses the second or WNTR cannot read them, and ours."""
    mended = {}
    for _, control in wn.controls():
        condition = control._condition
        if isinstance(control, Control) and isinstance(condition, SimTimeCondition | TimeOfDayCondition):
            seconds = condition._threshold
            hours = f"{seconds / 3600:g}"
            if isinstance(condition, TimeOfDayCondition) and not hours.isdigit():
                mended[f"AT CLOCKTIME {hours}"] = f"AT CLOCKTIME {_clock_time(seconds)}"
            elif int(3600 * float(hours)) != round(seconds):
                mended[f"AT TIME {hours}"] = f"AT TIME {event_time(seconds)}"
    return mended


def mend_times(text: str, times: dict[str, str]) -> str:
    """A file that WNTR wrote, with the replacements of `times_to_mend`."""
    return re.sub(r"(?m)AT (?:CLOCK)?TIME \S+$", lambda match: times.get(match[0], match[0]), text)


def _kind(element: Any) -> str:
    return str(element.link_type if isinstance(element, Link) else element.node_type).upper()


def _value(element: Any, attribute: str, value: Any, units: Units) -> str:
    if attribute == "status":
        return _STATUS[int(value)]
    return f"{value / units.attribute(attribute, element):.12g}"


def _attribute(name: str) -> str:
    return "setting" if name == "base_speed" else name.lower()


def _action(action: Any, units: Units) -> tuple[Link, str, str]:
    link, attribute = action.target()
    attribute = _attribute(attribute)
    if not isinstance(link, Link) or attribute not in ("status", "setting") or isinstance(action._value, str):
        raise InputError(f"it sets the {attribute} of {link.name!r}, not a link's status or numeric setting")
    if attribute == "status" and int(action._value) == 2 and not isinstance(link, Valve):
        return link, "STATUS", "OPEN"
    return link, attribute.upper(), _value(link, attribute, action._value, units)


def _triggers(wn: WaterNetworkModel, condition: Any, units: Units) -> list[str] | None:
    """The ends of the simple controls that say `condition`, or None if it takes a rule."""
    if isinstance(condition, SimTimeCondition | TimeOfDayCondition):
        return _time_triggers(wn, condition) if condition._relation in (Comparison.eq, *_ABOVE) else None
    if not isinstance(condition, ValueCondition) or condition._relation not in _ABOVE + _BELOW:
        return None
    node, attribute = condition._source_obj, condition._source_attr
    if not isinstance(node, Tank | Junction) or attribute not in ("level", "pressure", "head"):
        return None
    value = condition._threshold - (node.elevation if attribute == "head" else 0)
    value /= units.length if isinstance(node, Tank) else units.pressure
    return [f"IF {_kind(node)} {node.name} {'ABOVE' if condition._relation in _ABOVE else 'BELOW'} {value:.12g}"]


def _time_triggers(wn: WaterNetworkModel, condition: Any) -> list[str]:
    start, first = round(wn.options.time.start_clocktime), round(condition._threshold)
    if isinstance(condition, TimeOfDayCondition):
        first, every = first + condition._first_day * DAY - start, DAY if condition._repeat else 0
        first = first % DAY if first < 0 else first
    else:
        every = round(condition._repeat)
    if every == DAY and first < DAY:
        return [f"AT CLOCKTIME {_clock_time((first + start) % DAY)}"]
    times = range(first, max(first, round(wn.options.time.duration)) + 1, every) if every else [first]
    return [f"AT TIME {event_time(time)}" for time in times]


def _clauses(condition: Any) -> list[list[Any]]:
    """`condition` as an AND of ORs, the only form that EPANET knows: its OR binds tighter than its AND."""
    if isinstance(condition, AndCondition):
        return _clauses(condition._condition_1) + _clauses(condition._condition_2)
    if isinstance(condition, OrCondition):
        return [one + other for one in _clauses(condition._condition_1) for other in _clauses(condition._condition_2)]
    return [[condition]]


def _premise(condition: Any, units: Units) -> str:
    if isinstance(condition, SystemDemandCondition):
        return condition.premise(units.flow)
    if isinstance(condition, SimTimeCondition | TimeOfDayCondition):
        clock = "TIME" if isinstance(condition, SimTimeCondition) else "CLOCKTIME"
        if bool(condition._repeat) != (clock == "CLOCKTIME") or vars(condition).get("_first_day"):
            raise InputError("in a rule, a clock time holds on every day and a time since the start holds once")
        return f"SYSTEM {clock} {condition._relation.symbol} {event_time(condition._threshold)}"
    if not isinstance(condition, ValueCondition) or _attribute(condition._source_attr) not in _TESTABLE:
        raise InputError(f"it has no test like '{condition}'")
    element, attribute = condition._source_obj, _attribute(condition._source_attr)
    value = _value(element, attribute, condition._threshold, units)
    return f"{_kind(element)} {element.name} {attribute.upper()} {condition._relation.symbol} {value}"


def _rule(name: str, rule: Any, units: Units) -> list[str]:
    lines = ["RULE " + "_".join(name.replace(";", " ").split())]
    for k, clause in enumerate(_clauses(rule._condition)):
        lines += [f"{'OR' if j else 'AND' if k else 'IF'} {_premise(part, units)}" for j, part in enumerate(clause)]
    for word, actions in (("THEN", rule._then_actions), ("ELSE", rule._else_actions)):
        for k, action in enumerate(actions):
            link, attribute, value = _action(action, units)
            lines.append(f"{'AND' if k else word} {_kind(link)} {link.name} {attribute} = {value}")
    return [*lines, f"PRIORITY {int(rule._priority)}"]
