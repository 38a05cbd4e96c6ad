"""Takes the premises of `io/inp/premises.py` through WNTR's own readers and writers, for .inp and JSON alike."""

import copy
from collections.abc import Callable
from typing import Any

from wntr.epanet.util import HydParam, to_si
from wntr.network import WaterNetworkModel
from wntr.network.controls import Rule

from ..io.inp.premises import SystemDemandCondition, TankEqualityCondition, and_of_ors, is_tank_equality


def write_premise(original: Callable[..., None], rule: Any, condition: Any, prefix: str = " IF") -> None:
    """In place of `_EpanetRule.add_control_condition`."""
    if isinstance(condition, SystemDemandCondition):
        rule.add_if(f"{prefix} {condition.premise(rule.inp_units.factor)}")
    else:
        original(rule, condition, prefix)


def read_rule(original: Callable[..., Rule], rule: Any, model: WaterNetworkModel) -> Rule:
    """In place of `_EpanetRule.generate_control`. WNTR still reads the actions, and every premise that it knows."""
    lines = [line.split() for line in rule._if_clauses]
    ours = [_our_premise(words, rule.inp_units, model) for words in lines]
    if all(premise is None for premise in ours):
        return original(rule, model)

    def with_only(premise: list[str]) -> Rule:
        part = copy.copy(rule)
        part._if_clauses = [" ".join(["IF", *premise])]
        return original(part, model)

    clauses: list[list[Any]] = []
    for words, premise in zip(lines, ours):
        if words[0].upper() != "OR":
            clauses.append([])
        clauses[-1].append(with_only(words[1:]).condition if premise is None else premise)
    control = with_only(["SYSTEM", "TIME", ">=", "0"])
    control.update_condition(and_of_ors(clauses))
    return control


def _our_premise(words: list[str], units: Any, wn: WaterNetworkModel) -> Any:
    """None for a premise that is left to WNTR."""
    keys = [word.upper() for word in words]
    if keys[1:3] == ["SYSTEM", "DEMAND"]:
        return SystemDemandCondition(wn, words[3].lower(), float(words[-1]) * units.factor)
    if len(words) != 6 or keys[1] not in ("TANK", "NODE") or words[2] not in wn.nodes:
        return None
    node, attribute, relation = wn.get_node(words[2]), words[3].lower(), words[4].lower()
    if not is_tank_equality(node, attribute, relation):
        return None
    quantity = HydParam.Pressure if attribute == "pressure" else HydParam.HydraulicHead
    return TankEqualityCondition(node, attribute, relation, to_si(units, float(words[5]), quantity))
