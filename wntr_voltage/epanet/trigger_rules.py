"""Triggers as EPANET's rules, on top of the timed controls of a plan.

The plan's own moves stay controls. A rule ignores a change of speed below 0.001, and EPANET 2.2's energy report leaves
out the step before a rule stops a pump. So a trigger that is firing overrides such a move one rule step later.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from ..arrays import Floats, Ints
from ..io.inp.control_writer import event_time
from ..problem.triggers import RULE_STEP, Action, Interlock, Trigger, Triggers
from ..water.timetable import Horizon, Position, Status, Timetable
from .text import InpText, fresh_name

# Speeds that differ by less than this are the same to a rule, whose tests and actions each allow 0.001.
SAME_SPEED = 0.003
# Priorities. A start has one more for each slower one of its pump, so that the fastest wins.
_FOLLOW, _RETURN, _STOP, _START = range(1, 5)

Words = list[object]


def add_triggers(text: InpText, triggers: Triggers, plan: Timetable, horizon: Horizon, called: range) -> None:
    """`plan` has the speeds of the connected pumps. In the seconds that they are `called`, no trigger starts one."""
    if not text.rows("RULES"):
        text.set_time("RULE TIMESTEP", min(RULE_STEP, horizon.step))
    # A rule cannot start a pump that the file shuts, as EPANET leaves its speed at 1.
    text.replace(
        "STATUS", [[row[0], 0] if row[0] in plan.links and row[1] == "CLOSED" else row for row in text.rows("STATUS")]
    )
    rules = _Rules(text, triggers.interlocks)
    for pump, speed in zip(plan.links, plan.setting.T):
        own = [trigger for trigger in triggers.levels if trigger.pump == pump]
        for begin, end, planned, t in _spells(own, plan.times, speed, horizon, called):
            window: list[Words] = [["SYSTEM TIME >=", event_time(begin - horizon.start)]]
            if end < horizon.end:
                window.append(["SYSTEM TIME <", event_time(end - horizon.start)])
            armed = [trigger for trigger in own if not np.isnan(trigger.level[t])]
            if begin in called:
                armed = [trigger for trigger in armed if trigger.action is Action.STOP]
            rules.add_spell(pump, armed, t, window, planned)
    for interlock in triggers.interlocks:
        rules.add_follower(interlock)


def _spells(
    triggers: list[Trigger], times: Ints, speed: Floats, horizon: Horizon, called: range
) -> Iterator[tuple[int, int, Floats, int]]:
    """Times in which a pump's triggers and its plan stay as they are: from, to, the plan's speeds, and a period."""
    switches = np.r_[times[1:][np.diff(speed > 0)], called.start, called.stop]
    edges = np.union1d(horizon.boundaries, switches.clip(horizon.start, horizon.end)).tolist()
    pieces = []
    for begin, end in itertools.pairwise(edges):
        t = (begin - horizon.start) // horizon.period
        planned = speed[np.searchsorted(times, begin, "right") - 1 : np.searchsorted(times, end)]
        state = repr(
            [begin in called, planned[0], planned.max(), *((each.level[t], each.speed[t]) for each in triggers)]
        )
        pieces.append((state, begin, end, planned, t))
    for _, alike in itertools.groupby(pieces, key=lambda piece: piece[0]):
        (_, begin, end, planned, t), *others = alike
        yield begin, others[-1][2] if others else end, planned, t


class _Rules:
    def __init__(self, text: InpText, interlocks: tuple[Interlock, ...]) -> None:
        self._text, self._interlocks = text, interlocks
        self._names = {row[1] for row in text.rows("RULES") if row[0] == "RULE"}
        self._valves = text.valve_kinds()
        self._numbers = itertools.count(1)

    def add_spell(self, pump: str, armed: list[Trigger], t: int, window: list[Words], planned: Floats) -> None:
        starts = [trigger for trigger in armed if trigger.action is Action.START]
        stops = [trigger for trigger in armed if trigger.action is not Action.START]
        fastest = float(planned.max())
        speeds = [max(float(trigger.speed[t]), fastest) for trigger in starts]
        for trigger, speed in zip(starts, speeds):
            premises = [*window, self._fires(trigger, t), ["PUMP", pump, "SETTING <", speed + SAME_SPEED]]
            self._add("start", premises, self._run(pump, speed), _START + sorted(set(speeds)).index(speed))
        for trigger in stops:
            self._add("stop", [*window, self._fires(trigger, t)], self._run(pump, 0.0), _STOP)
        if any(trigger.speed[t] > fastest for trigger in starts):
            premises = [*window, ["PUMP", pump, "SETTING >", fastest + SAME_SPEED]]
            premises += [self._clears(trigger, t) for trigger in starts]
            self._add("return", premises, self._run(pump, float(planned[0])), _RETURN)
        if stops and fastest:
            premises = [*window, ["PUMP", pump, "SETTING <", SAME_SPEED]]
            premises += [self._clears(trigger, t) for trigger in stops]
            self._add("resume", premises, self._run(pump, float(planned[0])), _RETURN)

    def add_follower(self, interlock: Interlock) -> None:
        for pump in interlock.pumps:
            running = self._move(interlock.link, interlock.running)
            self._add("follow", [["PUMP", pump, "SETTING >", SAME_SPEED]], [running], _FOLLOW)
        all_off: list[Words] = [["PUMP", pump, "SETTING <", SAME_SPEED] for pump in interlock.pumps]
        self._add("follow", all_off, [self._move(interlock.link, interlock.idle)], _FOLLOW)

    def _fires(self, trigger: Trigger, t: int) -> Words:
        side = "<" if trigger.action.sign > 0 else ">"
        return ["TANK", trigger.tank, "LEVEL", side, float(trigger.level[t]) / self._text.units.length]

    def _clears(self, trigger: Trigger, t: int) -> Words:
        side = ">" if trigger.action.sign > 0 else "<"
        return ["TANK", trigger.tank, "LEVEL", side, float(trigger.returns[t]) / self._text.units.length]

    def _run(self, pump: str, speed: float) -> list[Words]:
        """A pump's links move as it starts, and one rule step after it has stopped."""
        links = [self._move(each.link, each.running) for each in self._interlocks if speed and pump in each.pumps]
        return [["PUMP", pump, "SETTING =", speed], *links]

    def _move(self, link: str, position: Position) -> Words:
        kind = "VALVE" if link in self._valves else "PIPE"
        if position.status == Status.SET:
            return [kind, link, "SETTING =", position.setting / self._text.units.valve_setting(self._valves[link])]
        return [kind, link, "STATUS =", Status(position.status).name]

    def _add(self, stem: str, premises: list[Words], actions: list[Words], priority: int) -> None:
        rows: list[Words] = [["RULE", fresh_name(f"{stem}_{next(self._numbers)}", self._names)]]
        rows += [["AND" if k else "IF", *premise] for k, premise in enumerate(premises)]
        rows += [["AND" if k else "THEN", *action] for k, action in enumerate(actions)]
        self._text.extend("RULES", [*rows, ["PRIORITY", priority]])
