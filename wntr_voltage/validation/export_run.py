"""An exported file in EPANET: on the forecast, and on days whose demand is not."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from ..arrays import Flags, Floats, Ints
from ..epanet.baseline import EMPTY, instants
from ..epanet.demands import Demands
from ..epanet.text import InpText
from ..epanet.toolkit import CLOSED, Link, Node, Project, Unsolvable, open_project
from ..schedule import Schedule
from ..settings.units import NO_FLOW
from .margin import Margin, least_of
from .replay import apply_power_laws
from .water import BAND


@dataclass(frozen=True)
class Outcome:
    """By instant, in seconds since the model's start. `kw` and `is_idle` are of the connected pumps.

    A tank that is empty has the `level` to which it would have gone on falling. `spill` is m3/s by tank.
    """

    time: Ints
    balanced: Flags
    level: Floats
    pressure: Floats
    kw: Floats
    is_idle: Floats
    spill: Floats

    @property
    def seconds(self) -> Ints:
        return np.diff(self.time, append=self.time[-1])


class ExportRun:
    def __init__(self, schedule: Schedule, text: InpText, project: Project) -> None:
        self._horizon, self._text, self._project = schedule.operation.horizon, text, project
        self._junctions = np.array([project.nodes[name] for name in schedule.scheduled.pressure], dtype=np.int64)
        self._tanks = np.array([project.nodes[name] for name in schedule.scheduled.tank_level], dtype=np.int64)
        self._pumps = [project.links[name] for name in schedule.connected]
        self._connections = list(schedule.settings.pumps.values())
        overflows = {row[0] for row in text.rows("TANKS") if row[8:] == ["YES"]}
        self._overflows = np.array([name in overflows for name in schedule.scheduled.tank_level], dtype=bool)
        self._demands = Demands(project, text, self._junctions)

    def on(self, errors: Floats) -> Outcome:
        """For demand errors by period, or by period and junction."""
        project, horizon, units, rows = self._project, self._horizon, self._text.units, []
        errors = np.broadcast_to(errors.T, (len(self._junctions), horizon.periods)).T
        last_step = -1

        def err(time: int) -> None:
            """Demands keep their signs within a step, however many instants that has."""
            nonlocal last_step
            if time // horizon.step != last_step:
                self._demands.err(errors[min(time // horizon.period, horizon.periods - 1)])
            last_step = time // horizon.step

        elevation = project.node_values(Node.ELEVATION)
        for time, balanced in instants(project, self._text, before=err):
            height = (project.node_values(Node.HEAD) - elevation) * units.length
            inflow = project.node_values(Node.INFLOW)[self._tanks] * units.flow
            flow = project.link_values(self._pumps, Link.FLOW) * units.flow
            kw = project.link_values(self._pumps, Link.POWER_KW)
            apply_power_laws(self._connections, kw, flow)
            is_idle = (project.link_values(self._pumps, Link.STATE) != CLOSED) & (flow < NO_FLOW)
            rows.append((time, balanced, height[self._tanks], height[self._junctions], kw, is_idle, inflow))
        times, is_balanced, level, height, kw, is_idle, inflow = map(np.array, zip(*rows))
        bottom, top = (
            project.node_values(code)[self._tanks] * units.length for code in (Node.MIN_LEVEL, Node.MAX_LEVEL)
        )
        pressure = height * self._text.specific_gravity
        spill = np.maximum(inflow, 0) * (level > top - EMPTY) * self._overflows
        level = _falling_on(times, level, bottom)
        return Outcome(horizon.start + times, is_balanced, level, pressure, kw, is_idle, spill)


def _falling_on(times: Ints, level: Floats, bottom: Floats) -> Floats:
    """EPANET holds an empty tank at its bottom, which would pass for a margin of 0."""
    level, is_empty = level.copy(), level < bottom + EMPTY
    if not is_empty.any():
        return level
    rate = np.zeros(len(bottom))
    for k, seconds in enumerate(np.diff(times), 1):
        rate = np.where(is_empty[k - 1], rate, (level[k] - level[k - 1]) / seconds)
        stays_empty = is_empty[k - 1] & is_empty[k]
        level[k, stays_empty] = (level[k - 1] + rate * seconds)[stays_empty]
        level[k, is_empty[k]] = np.minimum(level[k], bottom - EMPTY)[is_empty[k]]
    return level


@contextmanager
def running(schedule: Schedule, exported: str) -> Iterator[ExportRun]:
    """With the floor on slopes of our own runs, since on other days than the forecast any tank may stand full."""
    text = InpText(exported)
    with open_project(text.conditioned()) as project:
        yield ExportRun(schedule, text, project)


def export_margins(schedule: Schedule, exported: str, levels: Floats | None = None) -> list[Margin]:
    """How far the file leaves the schedule's levels, or other `levels` by boundary, when run as a user would run it.

    It cannot raise EPANET's floor on slopes, since WNTR refuses to read that option. Without it EPANET may fail to
    balance the network, and go on from wrong flows. A tank that may be empty is left out.
    """
    horizon, planned = schedule.operation.horizon, schedule.scheduled.tank_level
    try:
        with open_project(exported) as project:
            outcome = ExportRun(schedule, InpText(exported), project).on(np.zeros(horizon.periods))
    except Unsolvable:
        case = "the export, which EPANET cannot solve"
        return [Margin("epanet_balanced", -1.0, "instants", "the network", horizon.start, case, 0)]
    found = outcome.level[np.searchsorted(outcome.time, horizon.boundaries)]
    apart = np.abs(found - (planned.to_numpy() if levels is None else levels))
    apart[:, schedule.operation.empty_seconds > 0] = -np.inf
    return list(least_of("tank_schedule", "m", list(planned), horizon.boundaries, -apart, "the export", BAND))
