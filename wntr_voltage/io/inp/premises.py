"""Premises of EPANET's rules for which WNTR has no condition."""

from functools import reduce
from typing import Any

from wntr.network import Tank, WaterNetworkModel
from wntr.network.controls import AndCondition, Comparison, ControlCondition, OrCondition, ValueCondition
from wntr.utils.ordered_set import OrderedSet

# Metres. EPANET takes values within 0.001 of the file's unit as equal.
_SAME_LEVEL = 0.001


class SystemDemandCondition(ControlCondition):
    """SYSTEM DEMAND, against a threshold in m3/s. As in EPANET, it is the sum of the demands that are above zero."""

    def __init__(self, wn: WaterNetworkModel, relation: str, threshold: float) -> None:
        super().__init__()
        self._model = wn
        self._relation = Comparison.parse(relation)
        self._threshold = threshold

    def requires(self) -> OrderedSet:
        return OrderedSet()

    def evaluate(self) -> bool:
        """For WNTR's own simulator."""
        wn = self._model
        time = wn.sim_time + wn.options.time.pattern_start
        demands = [demand.at(time) for _, junction in wn.junctions() for demand in junction.demand_timeseries_list]
        total = wn.options.hydraulic.demand_multiplier * sum(demand for demand in demands if demand > 0)
        return bool(self._relation.func(total, self._threshold))

    def premise(self, flow_unit: float) -> str:
        """Its text in a file whose unit of flow is `flow_unit` m3/s."""
        return f"SYSTEM DEMAND {self._relation.symbol} {self._threshold / flow_unit:.12g}"

    def _compare(self, other: Any) -> bool:
        return isinstance(other, SystemDemandCondition) and str(self) == str(other)

    def __str__(self) -> str:
        return self.premise(1.0)


class TankEqualityCondition(ValueCondition):
    """A tank's level, head or pressure is, or is not, a value."""

    def __new__(cls, *arguments: Any) -> "TankEqualityCondition":
        """That of `ValueCondition` gives another class."""
        return object.__new__(cls)

    def evaluate(self) -> bool:
        """For WNTR's own simulator."""
        tank = self._source_obj
        value = tank.head if self._source_attr == "head" else tank.level
        is_equal = abs(value - self._threshold) <= _SAME_LEVEL
        return bool(is_equal == (self._relation is Comparison.eq))


def is_tank_equality(element: Any, attribute: str, relation: str) -> bool:
    """Whether the premise needs a `TankEqualityCondition`."""
    if not isinstance(element, Tank) or attribute not in ("level", "head", "pressure"):
        return False
    return Comparison.parse(relation) in (Comparison.eq, Comparison.ne)


def and_of_ors(clauses: list[list[ControlCondition]]) -> ControlCondition:
    """The condition of a rule. EPANET's OR binds tighter than its AND."""
    return reduce(AndCondition, (reduce(OrCondition, clause) for clause in clauses))
