"""What a feeder back end hands to the core: a circuit as plain data, and an engine that solves it in AC."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from ..arrays import Floats
from .reference import FeederReference

if TYPE_CHECKING:
    from numpy.typing import NDArray
    from scipy.sparse import csc_array, csr_array

MAX_NODES = 500_000

Node = tuple[str, int]
"""A bus and a phase, 1 to 3. Phase 0 stands for all three in a balanced model."""


def node_name(node: Node) -> str:
    """'611.3', or the bus alone in a balanced model."""
    bus, phase = node
    return f"{bus}.{phase}" if phase else bus


@dataclass(frozen=True, eq=False)
class Shape:
    """Multipliers of kW and kvar, as (2, points). Each lasts `step` seconds; they start at midnight and repeat."""

    step: float
    values: Floats


@dataclass(frozen=True)
class Load:
    """A load or generator whose forecast may err. `kw` is what it draws in the file, negative for a generator.

    Loads of one `kind` draw currents of about the same phase angle, so they push any one voltage the same way.
    A generator may be found stopped while its multiplier is under `may_stop_below`.
    """

    name: str
    bus: str
    kw: float
    kind: Hashable
    generates: bool = False
    shape: Shape | None = None
    yearly: Shape | None = None
    may_stop_below: float = 0.0


@dataclass(frozen=True)
class Supply:
    """A source of the feeder's voltage, which its shapes multiply; or a battery, whose rate they give."""

    name: str
    shape: Shape | None = None
    yearly: Shape | None = None


@dataclass(frozen=True, eq=False)
class Moment:
    """The feeder's inputs at some time: seconds on its clock, the (2, loads) `forecast`, and the voltage of each of
    its supplies, as a factor `source` and then a `source_error` in pu. `storage` is the share of its rate at which
    each of the circuit's `batteries` is to discharge.
    """

    clock: float
    forecast: Floats
    source: Floats
    source_error: float = 0.0
    storage: Floats = field(default_factory=lambda: np.zeros(0))

    @property
    def key(self) -> bytes:
        return self.forecast.tobytes() + self.source.tobytes() + self.storage.tobytes()


Condition = tuple[int, int, float]
"""The index of a reading, a sign and a threshold. It holds if sign x (reading - threshold) >= 0."""


@dataclass(frozen=True)
class Regulator:
    """Its reading, whose index is its own among the regulators, is kept within `band`.

    Attributes
    ----------
    steps, step
        Those left to its lowest and highest tap, and what one is meant to add to its reading.
    local
        Whether it reads its own terminals, with no line drop compensation.
    inverted
        Whether it lowers its tap to raise its reading.
    reverses_below
        If it is reversible: the index of the reading of its forward kW, and the value at which it turns round.
    """

    band: tuple[float, float]
    steps: tuple[float, float]
    local: bool = False
    step: float = 0.0
    inverted: bool = False
    name: str = "a regulator"
    reverses_below: tuple[int, float] | None = None


@dataclass(frozen=True, eq=False)
class VoltVar:
    """An inverter whose kvar falls as its voltage rises. The `curve` is (pu or share of its base kvar, points).

    It meets the curve to a `tolerance`, which is a share of that base too. The other fields are indices of readings.
    """

    curve: Floats
    tolerance: float
    volts: int
    kvar: int
    least_base: int
    most_base: int


@dataclass(frozen=True)
class Switch:
    """Another state of a capacitor, a battery or an inverter.

    Attributes
    ----------
    lasts_if, stays_if
        That state can last only while one of the first holds, and the present one while one of the second does. With
        none, it always can.
    follows
        For the full rate of one of `Circuit.batteries`: its index, and 1 for discharging or -1 for charging.
    volt_var
        An inverter has two switches, which take it to its least and then to its most kvar.
    """

    lasts_if: tuple[Condition, ...] = ()
    stays_if: tuple[Condition, ...] = ()
    follows: tuple[int, int] | None = None
    volt_var: VoltVar | None = None


@dataclass(frozen=True, eq=False)
class Branch:
    """An ideal ratio followed by a series impedance, in pu on 1 kVA a phase. `upstream` is None at the source."""

    upstream: str | None
    bus: str
    phases: tuple[int, ...]
    impedance: NDArray[np.complexfloating]
    ratio: float


@dataclass(frozen=True)
class Demand:
    """Constant power, shared equally by `phases`. `load` indexes `Circuit.loads`; `pump` keys its `pump_loads`."""

    bus: str
    phases: tuple[int, ...]
    kva: complex
    load: int | None = None
    pump: str | None = None


@dataclass(frozen=True)
class Radial:
    """The feeder as Lin3DistFlow sees it. Each branch comes after those that feed it; the source is at 1 pu."""

    branches: tuple[Branch, ...]
    demands: tuple[Demand, ...]
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Circuit:
    """A feeder as its back end read it; docs/feeders.md describes each field.

    `snapshot` is whatever the back end needs to build an engine without the user's files. `radial` is a sentence
    that names the obstacle where Lin3DistFlow does not apply.
    """

    backend: str
    snapshot: Any
    digest: str
    phases: dict[str, tuple[int, ...]]
    loads: tuple[Load, ...]
    edges: tuple[tuple[str, str], ...]
    radial: Radial | str
    has_controls: bool = False
    has_jumps: bool = False
    pump_loads: dict[str, str] = field(default_factory=dict)
    coordinates: dict[str, tuple[float, float]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    supplies: tuple[Supply, ...] = ()
    branches: tuple[str, ...] = ()
    has_clock: bool = False
    has_delays: bool = False
    dead: frozenset[str] = frozenset()
    faults: dict[str, str] = field(default_factory=dict)
    cautions: dict[str, tuple[str, ...]] = field(default_factory=dict)
    not_live: str = "its back end cannot move them"
    across: dict[Node, tuple[int, float]] = field(default_factory=dict)
    between_phases: dict[Node, tuple[int, float]] = field(default_factory=dict)
    batteries: tuple[Supply, ...] = ()
    stepping: tuple[str, ...] = ()
    evolves: bool = False
    may_trip: bool = False


@dataclass(frozen=True)
class Terminal:
    """A pump's place in the circuit. `replaces` is the key in `Circuit.pump_loads` of the load that it stands for."""

    name: str
    bus: str
    phases: tuple[int, ...]
    delta: bool
    kvar_per_kw: float
    replaces: str | None


@dataclass(frozen=True, eq=False)
class Linearisation:
    """``jacobian @ dx = inputs @ du`` and ``d(V^2) = outputs @ dx``, in any state x.

    u is each load's error as a fraction of its forecast, then each pump's kW. V is each watched node's voltage in pu.
    """

    jacobian: csc_array
    inputs: csc_array
    outputs: csr_array


class Engine(Protocol):
    """An AC power flow of one circuit, with its pumps connected. One thread uses it at a time."""

    def settle(self, forecast: Floats, pump_kw: Floats, tolerance: float) -> Hashable | None:
        """Let the controls act, from the file's state, and then hold them. Return their state, or None on failure.

        `forecast` is (2, loads): multipliers of each load's kW and kvar.
        """

    def solve(self, errors: Floats, pump_kw: Floats, tolerance: float) -> Floats:
        """Watched voltages (cases, nodes) in pu, for (cases, loads) and (cases, pumps). NaN where a case fails."""

    def linearise(self) -> Linearisation:
        """The equations about the last case solved."""

    def close(self) -> None:
        """Release what the engine holds."""


class DayEngine(Engine, Protocol):
    """What an engine must also do if its circuit has `supplies`, `branches`, or an empty `not_live`."""

    def set_moment(self, moment: Moment) -> None:
        """Change the clock, the loads and the supplies. The controls hold until the next `settle`."""

    def resume(self, controls: Hashable, forecast: Floats, pump_kw: Floats, tolerance: float) -> bool:
        """Return to the `controls` that `settle` gave for these arguments, and tell whether that succeeded.

        An engine without this method is settled again, which is slower.
        """

    def loading(self) -> Floats:
        """Each of `Circuit.branches` in the last case solved, as a share of its normal rating."""

    def devices(self) -> tuple[list[Regulator], list[Switch]]:
        """Of the state in which the controls have settled."""

    def readings(self) -> Floats:
        """What the controls measure in the last case solved."""

    def moved(self, device: int, steps: int = 1) -> AbstractContextManager[None]:
        """Within this context a regulator is `steps` higher, or a switch, numbered after those, in its other state."""


@dataclass(frozen=True, eq=False)
class DayStep:
    """One step of a time series: its inputs, its length, each load's error and each pump's kW.

    A step of no length solves the last instant again, at other kW.
    """

    moment: Moment
    seconds: float
    errors: Floats
    pump_kw: Floats


class Referee(Protocol):
    """The tool itself, driven with none of the engine's code. `settle`, `solve` and `close` are as in `Engine`."""

    def set_moment(self, moment: Moment) -> None: ...
    def settle(self, forecast: Floats, pump_kw: Floats, tolerance: float) -> Hashable | None: ...
    def solve(self, errors: Floats, pump_kw: Floats, tolerance: float) -> Floats: ...
    def loading(self) -> Floats: ...
    def close(self) -> None: ...

    def day(self, steps: Iterable[DayStep], reference: FeederReference) -> Iterator[Floats]:
        """The watched voltages in each step of its own time series, with its own shapes and its controls on.

        A step may depend on the voltages of the last, so none is taken before those are given.
        """

    def positions(self) -> Floats:
        """The tap, or the closed steps, of each of `Circuit.stepping`. It is needed only if there are any."""


class Backend(Protocol):
    """The object, usually a module, behind an entry point in the group ``wntr_voltage.feeders``."""

    def accepts(self, source: Any) -> bool:
        """Whether `source`, a `pathlib.Path` or a network object, is this back end's to read."""

    def read(self, source: Any) -> Circuit:
        """The circuit, or an `InputError` that names what is wrong."""

    def start(self, circuit: Circuit, pumps: Sequence[Terminal], watched: Sequence[Node]) -> Engine:
        """A new engine. A back end should also have `referee`, with the same arguments, for validation."""
