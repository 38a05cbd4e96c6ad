"""A power feeder, and the places where pumps join it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ..errors import listing, unknown_name
from .circuit import Circuit, Load, Supply
from .layout import positions
from .reference import FeederReference, day_of_the_year


@dataclass(frozen=True)
class PumpSite:
    """Where a pump draws its power. `bus` may carry phases, as in '611.3'; `wiring` is None, 'delta' or 'wye'."""

    name: str
    bus: str
    power_factor: float = 0.95
    wiring: str | None = None


@dataclass(frozen=True, repr=False)
class Feeder:
    """A feeder from `read_feeder`. It is immutable and carries a copy of its files, so it can go to any process.

    Attributes
    ----------
    reference
        Its path, a hash of its content, and its load scale and shape.
    """

    reference: FeederReference
    _circuit: Circuit = field(compare=False)
    _shape_step: float | None = field(default=None, compare=False)

    @property
    def buses(self) -> tuple[str, ...]:
        """The names of its buses."""
        return tuple(self._circuit.phases)

    @property
    def loads(self) -> tuple[str, ...]:
        """The loads and generators whose forecasts may err, in the order that a list of sigmas follows."""
        return tuple(load.name for load in self._circuit.loads)

    @property
    def pump_loads(self) -> dict[str, str]:
        """The bus of each load named ``pump_<id>``, by id. Connecting pump ``<id>`` replaces that load."""
        return dict(self._circuit.pump_loads)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was skipped or assumed in reading it."""
        return self._circuit.notes

    @property
    def _ignored(self) -> tuple[str, ...]:
        """A warning if yearly shapes are passed over, though nothing was given in their place."""
        if self.reference.day is not None:
            return ()
        loads = (load for load in self._circuit.loads if load.generates or self.reference.load_shape is None)
        shaped: Iterable[Load | Supply] = (*loads, *self._circuit.supplies)
        names = listing((item.name for item in shaped if item.yearly is not None), 3)
        return (
            f"The yearly shapes of {names} are ignored without a day, so their power may be far off. Set date, or "
            "pass day= to read_feeder, to follow them.",
        ) * bool(names)

    def _on(self, date: str | None) -> Feeder:
        """With its yearly shapes, if it has any, from that day of the year; unless it has a day of its own."""
        circuit = self._circuit
        shaped: Iterable[Load | Supply] = (*circuit.loads, *circuit.supplies, *circuit.batteries)
        if date is None or self.reference.day is not None or all(item.yearly is None for item in shaped):
            return self
        return replace(self, reference=replace(self.reference, day=day_of_the_year(date)))

    def layout(self) -> tuple[dict[str, tuple[float, float]], list[tuple[str, str]]]:
        """Each bus's position, and the pairs of buses that are joined. Without coordinates it is drawn as a tree."""
        circuit = self._circuit
        return positions(self.buses, circuit.edges, circuit.coordinates), list(circuit.edges)

    def __repr__(self) -> str:
        return f"<Feeder {self.reference.path or 'in memory'}: {len(self.buses)} buses, {len(self.loads)} loads>"

    def __deepcopy__(self, memo: dict[int, Any]) -> Feeder:
        return self


def load_indices(loads: Sequence[str], names: Iterable[Any]) -> list[int]:
    """Where each name stands in `loads`, in any letter case, with or without a class such as 'Load.'."""
    index = {load.lower(): k for k, load in enumerate(loads)}
    found = []
    for name in names:
        key = str(name).strip().lower()
        kind, _, bare = key.partition(".")
        if key not in index and kind in ("load", "generator", "pvsystem", "sgen"):
            key = bare
        if key not in index:
            raise unknown_name("load", str(name), loads)
        found.append(index[key])
    return found
