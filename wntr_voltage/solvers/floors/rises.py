"""What the pumps do to the tanks in each period and mode, at one demand, and which modes the power allows."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...arrays import Flags, Floats
from ...problem.data import Problem
from ...problem.dispatch import POWER
from ...problem.limit import Cuts
from ..floating.copies import Copies
from ..floating.modes import ModeTables
from ..floating.period_summary import Summary
from ..floating.zones import groups_of
from ..solution import Plan
from ..status import Deadline

# The shares of its full flow at which a variable drive is tried, where its power is limited.
_SLOWER_FLOWS = (0.85, 0.7, 0.5, 0.3)
# A mode that misses a pressure by so many metres more than another leaves junctions without water.
_CUT_OFF_M = 5.0
# A pump feeds or draws on a tank if that has this share of its largest effect, and it moves a level by so many m/h.
_FELT_SHARE, _FELT_M = 0.1, 1e-3


@dataclass(frozen=True)
class PowerRoom:
    """``load @ kW <= room``: what one period's cuts allow of pumps that give no response."""

    load: Floats
    room: Floats

    @classmethod
    def of(cls, cuts: Cuts, most_kw: Floats) -> "PowerRoom":
        load, room = np.maximum(-cuts.slope[:, POWER], 0), np.maximum(cuts.constant, 0)
        full = load @ most_kw
        # A pump's power strays from its size by less than this factor.
        may_bind = 1.5 * full > room
        return cls(load[may_bind] / full[may_bind, None], room[may_bind] / full[may_bind])

    def allows(self, kw: Floats) -> Flags:
        """For (..., drives)."""
        return np.asarray((kw @ self.load.T <= self.room).all(axis=-1))


class Rises:
    """`periods` has each group's summary, about the volumes `about`. Every drive runs at its top speed, or `slowed`.

    `own_on` is (periods, drives): which ran in the model's own run.
    """

    def __init__(
        self, problem: Problem, cuts: list[Cuts], most_kw: Floats, own_on: Flags, slowed: bool, deadline: Deadline
    ) -> None:
        drives = tuple(replace(drive, own_speed=drive.speed_range[1]) for drive in problem.drives)
        self.problem, self.deadline = replace(problem, drives=drives), deadline
        self.power = [PowerRoom.of(period, most_kw) for period in cuts]
        self.copies = Copies(self.problem, most_kw, deadline)
        # Stations that share a zone are solved with the others running, as they are when it matters.
        all_on = Plan.at_speed(
            problem.available.astype(float), problem.may_fill, np.zeros((len(own_on), 0), dtype=bool)
        )
        self._tables = ModeTables(self.copies, groups_of(self.problem, self.copies.accounts, own_on), all_on)
        is_limited = slowed or any(len(period.room) for period in self.power)
        self._flows = _SLOWER_FLOWS if is_limited and any(drive.variable for drive in drives) else ()
        self.about = np.zeros(0)
        self.periods: list[list[Summary]] = []

    def centre_on(self, about: Floats) -> None:
        """The volumes are by boundary between periods."""
        self.about, self._tables = about, self._tables.with_flows(self._flows, about)
        self.periods = self._tables.summaries(about)

    def rise(self, t: int, g: int) -> Floats:
        """(modes, tanks)."""
        return self.periods[t][g].rise @ np.r_[1, self.about[t]]

    def speeds(self, t: int, g: int) -> Floats:
        """(modes, drives), with 0 for those that are off or of other groups."""
        return self._for_all_drives(t, g, self._tables.speeds(t, g) * self.periods[t][g].on)

    def kw(self, t: int, g: int) -> Floats:
        """The same for the most that each draws."""
        return self._for_all_drives(t, g, self.periods[t][g].kw[:, 2])

    def _for_all_drives(self, t: int, g: int, values: Floats) -> Floats:
        wide = np.zeros((len(values), len(self.problem.drives)))
        wide[:, self.periods[t][g].drives] = values
        return wide

    def _least_margins(self, t: int, g: int) -> Floats:
        return (self.periods[t][g].margin @ np.r_[1, self.about[t]]).min(axis=1).clip(max=0)

    def allowed(self, t: int, g: int) -> Flags:
        """The modes that are available, within the power, and leave nobody without water."""
        within = self.periods[t][g].usable & self.power[t].allows(self.kw(t, g))
        margins = self._least_margins(t, g)
        return within & (margins >= margins[within].max() - _CUT_OFF_M)

    def duties(self, t: int, k: int) -> list[tuple[float, float]]:
        """Drive k's speeds with their kW, the fastest first."""
        g, like = next(
            (g, group.drives[kind[0]])
            for g, group in enumerate(self.periods[t])
            for kind in group.kinds
            if k in group.drives[kind]
        )
        speeds, kw = self.speeds(t, g)[:, like], self.kw(t, g)[:, like]
        return [(speed, float(kw[speeds == speed].max())) for speed in np.unique(speeds[speeds > 0])[::-1].tolist()]

    def _by_drive(self, g: int, values: Floats) -> Floats:
        """(drives, columns): what each of a group adds to the (modes, columns) `values`, by least squares."""
        group = self._tables.groups[g]
        running = np.column_stack([group.patterns[:, kind].sum(axis=1) for kind in group.kinds])
        by_kind = np.linalg.lstsq(running, values[: len(running)] - values[0], rcond=None)[0]
        found = np.zeros((len(self.problem.drives), values.shape[1]))
        for kind, added in zip(group.kinds, by_kind):
            found[group.drives[kind]] = added
        return found

    @cached_property
    def effects(self) -> Floats:
        """(drives, tanks): the m3 that each adds to a tank in a period, or 0 where that is not felt."""
        periods, area = range(len(self.periods)), self.problem.network.tank_areas
        means = (np.mean([self.rise(t, g) for t in periods], axis=0) for g in range(len(self._tables.groups)))
        metres = np.sum([self._by_drive(g, mean) for g, mean in enumerate(means)], axis=0)
        metres[:, list(self.problem.network.flow_controlled)] = 0
        m3 = metres * area
        felt = np.abs(m3) > _FELT_SHARE * np.abs(m3).max(axis=1, keepdims=True, initial=0)
        return m3 * (felt & (np.abs(metres) > _FELT_M * self.problem.horizon.period / 3600))

    @cached_property
    def keeps_pressure(self) -> Flags:
        """By drive: whether junctions depend on it for their water, so that no trigger may stop it."""
        found = np.zeros(len(self.problem.drives), dtype=bool)
        for g in range(len(self._tables.groups)):
            margins = np.array([self._least_margins(t, g) for t in range(len(self.periods))]).T
            cut_off = margins[0] < margins.max(axis=0) - _CUT_OFF_M
            found |= (self._by_drive(g, margins)[:, cut_off] > _CUT_OFF_M / 5).any(axis=1)
        return found
