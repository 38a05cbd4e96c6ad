"""What a model's controls and rules act on."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from wntr.network import LinkStatus, Node, WaterNetworkModel
from wntr.network.controls import Comparison, OrCondition, SimTimeCondition, TimeOfDayCondition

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
    """For each link, the (condition, whether the link then runs or is open) of every action on it.

    The second item is None for an action that gives a valve a setting. `outages` has the first and last second of
    each pump's `add_outage`, which is no control of its running. `reactive` gives, for each link that follows more than
    time, the nodes that its controls read.
    """

    def __init__(self, wn: WaterNetworkModel) -> None:
        self._actions: dict[str, set[tuple[str, bool | None]]] = defaultdict(set)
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
            for branch, actions in (("if", control._then_actions), ("unless", control._else_actions or ())):
                for action in actions:
                    link, _ = action.target()
                    self._actions[link.name].add((f"{branch} {control.condition}", self._opens(action)))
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

    def _opens(self, action: Any) -> bool | None:
        link, attribute = action.target()
        if attribute == "status":
            return None if action._value == LinkStatus.Active else action._value != LinkStatus.Closed
        return action._value > 0 if link.name in self._pumps else None

    def interlocks(self, pump: str) -> dict[str, str]:
        """Links that open and close on exactly the conditions that start and stop `pump`, with their running status."""
        own = self._actions.get(pump, set())
        if {runs for _, runs in own} != {True, False}:
            return {}
        opposite = {(condition, not runs) for condition, runs in own}
        return {
            link: "open" if actions == own else "closed"
            for link, actions in self._actions.items()
            if link not in self._pumps and actions in (own, opposite)
        }
