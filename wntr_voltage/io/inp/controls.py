"""What a model's controls and rules act on."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from wntr.network import Link, LinkStatus, Node, WaterNetworkModel
from wntr.network.controls import Comparison, OrCondition, SimTimeCondition, TimeOfDayCondition, ValueCondition

from ...water.timetable import SHUT, WIDE_OPEN, Position, Status
from .units import conditions


def _readable(control: str) -> str:
    """WNTR's text of a control on one line, without the digits that converting units leaves behind."""
    return re.sub(r"\d+\.\d{9,}", lambda found: f"{float(found[0]):.6g}", " ".join(control.split()))


def _outage(rule: Any, pump: str) -> tuple[float, float] | None:
    """The seconds for which `rule` closes `pump`, if that is all that it does."""
    actions = [
        (action.target()[0].name, action._value) for action in (*rule._then_actions, *(rule._else_actions or ()))
    ]
    parts = conditions(rule.condition)
    if actions != [(pump, LinkStatus.Closed)] or not all(isinstance(part, SimTimeCondition) for part in parts):
        return None
    starts, ends = (
        [part._threshold for part in parts if part._relation in relations]
        for relations in ((Comparison.gt, Comparison.ge), (Comparison.lt, Comparison.le))
    )
    return (
        (max(starts), min(ends, default=math.inf)) if starts and not isinstance(rule.condition, OrCondition) else None
    )


class Controls:
    """For each link, the position that each condition puts it in.

    `outages` has the first and last second of each pump's `add_outage`, which is no control of its running.
    `reactive` gives, for each link that follows more than time, the nodes that its controls read.
    """

    def __init__(self, wn: WaterNetworkModel) -> None:
        self._actions: dict[str, dict[str, Position]] = defaultdict(dict)
        self._tells_if_open: dict[str, dict[str, bool]] = defaultdict(dict)
        self._pumps = set(wn.pump_name_list)
        self._descriptions: list[tuple[str, set[str]]] = []
        self.reactive: dict[str, set[str]] = defaultdict(set)
        self.outages: dict[str, tuple[float, float]] = {}
        for name, control in wn.controls():
            links = {action.target()[0].name for action in control.actions()}
            self._descriptions.append((f"{name}: {_readable(str(control))}", links))
            for part in conditions(control.condition):
                for link in () if isinstance(part, SimTimeCondition | TimeOfDayCondition) else links:
                    self.reactive[link] |= {thing.name for thing in part.requires() if isinstance(thing, Node)}
            if (pump := name.removesuffix("_outage")) in self._pumps - {name} and (span := _outage(control, pump)):
                self.outages[pump] = span
                continue
            if name.removesuffix("_after_outage") in self.outages.keys() - {name}:
                continue
            for holds, actions in ((True, control._then_actions), (False, control._else_actions or ())):
                key = f"{'if' if holds else 'unless'} {control.condition}"
                self._note_status_test(control.condition, key, holds)
                for action in actions:
                    self._actions[action.target()[0].name][key] = self._position(action)
        self._descriptions += [
            (f"speed pattern {pump.speed_pattern_name} of pump {name}", {name})
            for name, pump in wn.pumps()
            if pump.speed_pattern_name
        ]
        self.pipes = [
            name for name, pipe in wn.pipes() if name in self._actions or pipe.initial_status == LinkStatus.Closed
        ]

    @property
    def links(self) -> set[str]:
        """Those that a control, a rule or a speed pattern acts on."""
        return {link for _, links in self._descriptions for link in links}

    def replaced(self, kept: Iterable[str]) -> tuple[str, ...]:
        """In words, all that acts on a link that is not `kept`."""
        return tuple(text for text, links in self._descriptions if links - set(kept))

    def _position(self, action: Any) -> Position:
        link, attribute = action.target()
        if attribute != "status":
            stops = link.name in self._pumps and action._value <= 0
            return SHUT if stops else Position(Status.SET, float(action._value))
        if action._value == LinkStatus.Active:
            return initial_opening(link)
        return SHUT if action._value == LinkStatus.Closed else WIDE_OPEN

    def _note_status_test(self, condition: Any, key: str, holds: bool) -> None:
        tests_status = isinstance(condition, ValueCondition) and condition._source_attr == "status"
        if tests_status and condition._relation in (Comparison.eq, Comparison.ne):
            asks_if_open = (condition._threshold != LinkStatus.Closed) == (condition._relation is Comparison.eq)
            self._tells_if_open[condition._source_obj.name][key] = asks_if_open == holds

    def openings(self, link: str) -> list[Position]:
        """Those that the controls give a link, other than shut."""
        return [position for position in self._actions.get(link, {}).values() if position != SHUT]

    def interlocks(self, pump: str) -> dict[str, tuple[Position, Position]]:
        """The links that move with `pump`, each with its position while that rests and while it runs.

        They move on exactly the conditions that start and stop it, or on its status alone.
        """
        own = {key: position != SHUT for key, position in self._actions.get(pump, {}).items()}
        by_status, found = self._tells_if_open.get(pump, {}), {}
        for link, actions in self._actions.items():
            runs = own if actions.keys() == own.keys() else by_status
            if link in self._pumps or not actions.keys() <= runs.keys():
                continue
            resting, running = ({actions[key] for key in actions if runs[key] == state} for state in (False, True))
            if len(resting) == len(running) == 1 and resting != running:
                found[link] = resting.pop(), running.pop()
        return found


def initial_opening(link: Link) -> Position:
    """A valve at the setting that its file gives it, and any other link wide open."""
    if getattr(link, "valve_type", "GPV") == "GPV":
        return WIDE_OPEN
    return Position(Status.SET, float(link.initial_setting))
