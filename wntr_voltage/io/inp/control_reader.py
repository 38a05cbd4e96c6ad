"""[CONTROLS] and [RULES], as WNTR's controls."""

from dataclasses import dataclass, field
from typing import Any

from wntr.network import Pump, Reservoir, Tank, WaterNetworkModel
from wntr.network.controls import (
    Control,
    ControlAction,
    Rule,
    SimTimeCondition,
    TimeOfDayCondition,
    ValueCondition,
)

from ...errors import InputError
from ...settings.units import DAY
from .network_reader import link_order
from .option_reader import Dialect
from .premises import SystemDemandCondition, TankEqualityCondition, and_of_ors, is_tank_equality
from .source import Row, Source

_RELATIONS = {"=": "=", "<>": "<>", "<=": "<=", ">=": ">=", "<": "<", ">": ">"}
_RELATIONS |= {"IS": "=", "NOT": "<>", "BELOW": "<", "ABOVE": ">"}
_NODES = ("NODE", "JUNC", "RESER", "TANK")
_LINKS = ("LINK", "PIPE", "PUMP", "VALVE")
_OF_NODES = {"DEMA": "demand", "HEAD": "head", "GRADE": "head", "LEVEL": "level", "PRES": "pressure"}
_OF_NODES |= {"FILL": "filltime", "DRAI": "draintime"}
_OF_LINKS = {"FLOW": "flow", "STATUS": "status", "SETT": "setting"}
_STATUSES = {"CLOSED": 0, "OPEN": 1, "ACTIVE": 2}
# The parts of a rule that each of its keywords may follow.
_FOLLOWS = {"IF": ("RULE",), "OR": ("IF",), "AND": ("IF", "THEN", "ELSE"), "THEN": ("IF",), "ELSE": ("THEN",)}
_FOLLOWS |= {"PRIO": ("THEN", "ELSE"), "DISABLE": ("THEN", "ELSE", "PRIO")}


@dataclass
class _Draft:
    """A rule so far. Its premises are an AND of ORs."""

    row: Row
    part: str = "RULE"
    premises: list[list[Any]] = field(default_factory=list)
    actions: dict[str, list[ControlAction]] = field(default_factory=lambda: {"THEN": [], "ELSE": []})
    priority: float = 0.0


def read_controls(source: Source, wn: WaterNetworkModel, dialect: Dialect) -> None:
    """Add the controls, named "control 1" and so on as WNTR names them, and the rules."""
    reader = _Controls(source, wn, dialect)
    source.each("CONTROLS", reader.control)
    source.each("RULES", reader.rule_line)
    priorities = sorted({draft.priority for draft in reader.drafts})
    # WNTR's priorities are whole and not negative. Only their order matters.
    renumber = any(priority < 0 or priority % 1 for priority in priorities)
    for draft in reader.drafts:
        name = "_".join(draft.row.words[1:2]) or "rule"
        if not draft.actions["THEN"]:
            raise InputError(f"Rule {name!r} at line {draft.row.line} has no THEN; complete or remove it.")
        if draft.part == "DISABLE":
            source.note(draft.row, "it is disabled, which WNTR cannot record")
            continue
        condition = and_of_ors(draft.premises)
        priority = priorities.index(draft.priority) if renumber else int(draft.priority)
        key = f"{name}_{draft.row.line}" if name in wn._controls else name
        wn.add_control(key, Rule(condition, draft.actions["THEN"], draft.actions["ELSE"], priority, name=key))


class _Controls:
    def __init__(self, source: Source, wn: WaterNetworkModel, dialect: Dialect) -> None:
        self.source, self.wn, self.dialect = source, wn, dialect
        self.nodes, self.links = wn.nodes._data, wn.links._data
        self.drafts: list[_Draft] = []

    def link(self, row: Row, at: int) -> Any:
        link = self.links[row.known(at, "link", self.links)]
        if getattr(link, "check_valve", False):
            raise InputError("EPANET does not let a check valve be controlled; remove the control or the valve.")
        return link

    def time(self, row: Row, at: int, clock: bool, relation: str) -> Any:
        seconds = int(3600 * row.hours(at))  # EPANET rounds these down.
        return (TimeOfDayCondition if clock else SimTimeCondition)(self.wn, relation, seconds)

    def control(self, row: Row) -> None:
        if row.key(len(row.words) - 1).startswith("DISABLE"):
            self.source.note(row, "it is disabled, which WNTR cannot record")
            return
        link = self.link(row, 1)
        attribute, value = link_order(row, 2, link, self.dialect)
        if isinstance(link, Pump) and attribute == "setting":
            attribute = "base_speed"
        if row.key(4).startswith(("TIME", "CLOCKTIME")):
            condition = self.time(row, 5, row.key(4).startswith("CLOCKTIME"), "=")
            if isinstance(condition, TimeOfDayCondition):
                condition._threshold %= DAY
        else:
            node = self.nodes[row.known(5, "node", self.nodes)]
            if isinstance(node, Reservoir):
                raise InputError("A WNTR model cannot hold a simple control on a reservoir; write a rule on its HEAD.")
            tested = "level" if isinstance(node, Tank) else "pressure"
            relation = row.pick(6, "comparison", {"ABOVE": ">", "BELOW": "<"})
            threshold = row.number(7, tested) * self.dialect.units.attribute(tested, node)
            condition = ValueCondition(node, tested, relation, threshold)
        name = f"control {len(self.wn._controls) + 1}"
        self.wn.add_control(name, Control(condition, ControlAction(link, attribute, value)))

    def rule_line(self, row: Row) -> None:
        word = row.keyword(0, "rule keyword", ("RULE", *_FOLLOWS))
        if word == "RULE":
            self.drafts.append(_Draft(row))
            return
        if not self.drafts or self.drafts[-1].part not in _FOLLOWS[word]:
            raise InputError("The clause is out of place; the order is RULE, IF, THEN, ELSE, PRIORITY.")
        draft = self.drafts[-1]
        if word not in ("AND", "OR"):
            draft.part = word
        if word == "OR":
            draft.premises[-1].append(self.premise(row))
        elif draft.part == "IF":
            draft.premises.append([self.premise(row)])
        elif draft.part in draft.actions:
            link = self.link(row, 2)
            order = ("status", 2) if row.key(5).startswith("ACTIVE") else link_order(row, 5, link, self.dialect)
            draft.actions[draft.part].append(ControlAction(link, *order))
        elif word == "PRIO":
            draft.priority = row.number(1, "priority")

    def premise(self, row: Row) -> Any:
        kind = row.keyword(1, "object", ("SYST", *_NODES, *_LINKS))
        if kind == "SYST":
            tested = row.keyword(2, "attribute", ("TIME", "CLOCKTIME", "DEMA"))
            if tested == "DEMA":
                # EPANET takes the last word for the value.
                demand = row.number(max(len(row.words) - 1, 4), "demand") * self.dialect.units.flow
                return SystemDemandCondition(self.wn, row.pick(3, "comparison", _RELATIONS), demand)
            return self.time(row, 4, tested == "CLOCKTIME", row.pick(3, "comparison", _RELATIONS))
        elements, attributes = (self.nodes, _OF_NODES) if kind in _NODES else (self.links, _OF_LINKS)
        element = elements[row.known(2, "node" if kind in _NODES else "link", elements)]
        tested, relation = row.pick(3, "attribute", attributes), row.pick(4, "comparison", _RELATIONS)
        # EPANET tests a link's status wherever the value is one, as in SETTING IS CLOSED.
        if tested == "status" or (kind in _LINKS and row.key(5).startswith(tuple(_STATUSES))):
            return ValueCondition(element, "status", relation, row.pick(5, "status", _STATUSES))
        value = row.number(5, tested) * self.dialect.units.attribute(tested, element)
        if is_tank_equality(element, tested, relation):
            return TankEqualityCondition(element, tested, relation, value)
        return ValueCondition(element, tested, relation, value)
