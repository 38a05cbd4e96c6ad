"""The numbers of one problem."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from ..arrays import Flags, Floats
from ..settings import Settings
from ..settings.units import DAY
from ..water.drive import Drive
from ..water.network import Network
from ..water.timetable import Horizon, Timetable
from .tariff import Tariff

Misses = dict[tuple[str, str] | tuple[str, str, int], float]


@dataclass(frozen=True)
class Limits:
    """Metres, by junction and by tank, as the user set them. A pressure that is not limited has an infinite limit."""

    min_pressure: Floats
    max_pressure: Floats
    min_level: Floats
    max_level: Floats
    final_level: Floats
    min_suction: Floats


@dataclass(frozen=True)
class PeriodLevels:
    """Levels in metres that hold throughout a period, as (periods since time 0, tanks), by the key of their limit.

    `loosest` is the same by tank, for those limits that may give: how far at the most.
    """

    wanted: dict[str, Floats] = field(default_factory=dict)
    loosest: dict[str, Floats] = field(default_factory=dict)


@dataclass(frozen=True)
class OwnWater:
    """The m3 of the model's own run, from time 0 to the end, in the columns of `Measure.WATER`.

    `turnover` is about how much passes each way, for scale. `is_storage` marks the reservoirs that take in water.
    """

    total: Floats
    turnover: Floats
    is_storage: Flags


@dataclass(frozen=True)
class Backoff:
    """How far the solvers must stay inside the limits.

    `step_m` is the overshoot that remains at the present hydraulic step, and comes off every limit that responses
    must keep. `swing_m` also comes off the pressures, and `speed` off both ends of each speed range. Cuts take each
    pump's power to stray by a further share `drift`. `moves` answers failures in EPANET, by limit's key and element.
    """

    step_m: float = 0.0
    swing_m: float = 0.0
    speed: float = 0.0
    drift: float = 0.0
    moves: dict[tuple[str, str], float] = field(default_factory=dict)


@dataclass(frozen=True)
class Problem:
    """The water side of the robust problem.

    `timetable` covers the links that no drive switches. `history` is (periods, drives): whether each ran in the
    periods before the horizon, after a first row for its state before those. `available` is the same for
    the horizon: whether each may run. `may_fill` marks the tanks that are allowed to fill and shut their inlet, and
    `empty_seconds` is (periods since time 0, tanks): for how long each may be empty.
    `own_pressure` is each junction's lowest in the model's own run, and `may_be_cut_off` marks those that no_worse
    would allow to go without water. `water_before` is `Measure.WATER` by period, for those before the horizon.
    `symmetric` asks for R_up = R_dn, as the affine policy does. Without `responds` both are 0.
    The links in `kept` stay on their own controls, so for them the timetable is only a forecast. The valves and
    pipes in `frozen` have controls too, but keep the times of the own run.
    `eased` is by how much each safeguard may be missed, by its limit's key, its element, and for `levels` the period.
    `origin` is the time from which volumes and the cycle of the floor count: 0, or the start of a plan that has a
    duration of its own.
    """

    network: Network
    horizon: Horizon
    timetable: Timetable
    drives: tuple[Drive, ...]
    limits: Limits
    own_pressure: Floats
    may_be_cut_off: Flags
    own_water: OwnWater
    water_before: Floats
    tariff: Tariff
    start_level: Floats
    history: Flags
    available: Flags
    may_fill: Flags
    empty_seconds: Floats
    settings: Settings
    symmetric: bool
    responds: bool = True
    kept: tuple[str, ...] = ()
    frozen: tuple[str, ...] = ()
    levels: PeriodLevels = field(default_factory=PeriodLevels)
    eased: Misses = field(default_factory=dict)
    backoff: Backoff = field(default_factory=Backoff)
    origin: int = 0

    @property
    def starts_count_from(self) -> int:
        """The start of the model's day in which the origin lies."""
        return self.origin // DAY * DAY

    def since(self, start: int) -> Problem:
        """With its prices and available pumps from that time on."""
        horizon = replace(self.horizon, start=start)
        tariff, available = self.tariff.since(horizon), self.available[-horizon.periods :]
        return replace(self, horizon=horizon, tariff=tariff, available=available)

    @property
    def switched(self) -> set[str]:
        """The connected pumps, the links that switch with them, and the scheduled valves."""
        return switched_links(self.network, self.drives)


def switched_links(network: Network, drives: Sequence[Drive]) -> set[str]:
    interlocked = {network.links[k] for drive in drives for k in drive.interlocks}
    return {drive.name for drive in drives} | interlocked | set(network.scheduled_valves)
