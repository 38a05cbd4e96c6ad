"""A day in EPANET under the demand that came, from where the day before left the tanks and the links."""

import numpy as np
from wntr.network import WaterNetworkModel

from ..arrays import Floats
from ..demand.scaling import scaled
from ..epanet.baseline import CUT_OFF, instants, own_text, timetable_of
from ..epanet.script import set_levels
from ..epanet.text import InpText
from ..epanet.toolkit import Link, Node, open_project
from ..epanet.water_meter import WaterMeter
from ..io.inp.controls import Controls
from ..io.inp.units import to_hours
from ..io.inp.writer import plain_inp
from ..settings import Settings
from ..settings.units import DAY
from ..water.timetable import Horizon, Status
from .record import DayRun


class Waterworks:
    """`wn` has a value in its patterns for each step of `day`."""

    def __init__(self, wn: WaterNetworkModel, settings: Settings, day: Horizon) -> None:
        self._wn, self._day = wn, day
        self._kinds = dict.fromkeys(Controls(wn).pipes, "PIPE") | {name: v.valve_type for name, v in wn.valves()}
        self._kinds |= dict.fromkeys(wn.pump_name_list, "PUMP")
        self._laws = {name: how.power_law for name, how in settings.pumps.items() if how.power_law is not None}
        self._consumers = [
            name for name, node in wn.junctions() if any(each.base_value > 0 for each in node.demand_timeseries_list)
        ]
        self._carried = _links_with_memory(InpText(plain_inp(wn)))

    def on_demand(self, total: Floats) -> str:
        """The model's text, for m3/s by step."""
        return plain_inp(scaled(self._wn, total, self._day.step))

    def own_controls(self, real: str, before: DayRun | None) -> DayRun:
        return self._run(own_text(real, self._day), before, self._carried)

    def export(self, exported: str, kept: tuple[str, ...], real: str, before: DayRun | None) -> DayRun:
        """An export, with the demands of the `real` text in place of the forecast."""
        text, came = InpText(exported), InpText(real)
        for section in ("PATTERNS", "ENERGY"):
            text.replace(section, came.rows(section))
        text.set_time("PATTERN TIMESTEP", self._day.step)
        text.set_time("DURATION", DAY)
        return self._run(text, before, self._carried & set(kept))

    def _run(self, text: InpText, before: DayRun | None, carried: set[str]) -> DayRun:
        if before is not None:
            set_levels(text, dict(zip(self._wn.tank_name_list, before.level[-1].tolist())))
            rows = [row for row in text.rows("STATUS") if row[0] not in carried]
            text.replace("STATUS", rows + [[link, self._last_order(text, before, link)] for link in sorted(carried)])
        return self._measured(text)

    def _last_order(self, text: InpText, before: DayRun, link: str) -> object:
        """A pump is shut by its speed, as a control leaves it. Else no rule on its speed could start it."""
        status, setting = before.moves.position(len(before.time) - 1, link)
        if status == Status.SET or self._kinds[link] == "PUMP":
            return float(setting / text.units.valve_setting(self._kinds[link]))
        return Status(status).name

    def _measured(self, text: InpText) -> DayRun:
        wn, units, rows, unbalanced, lowest = self._wn, text.units, [], 0, np.inf
        with open_project(text.conditioned()) as project:
            junctions, consumers, tanks = (
                np.array([project.nodes[name] for name in names], np.int64)
                for names in (wn.junction_name_list, self._consumers, wn.tank_name_list)
            )
            links, pumps = ([project.links[name] for name in names] for names in (self._kinds, wn.pump_name_list))
            meter = WaterMeter(project, text, wn.reservoir_name_list, junctions)
            elevation, dead = project.node_values(Node.ELEVATION), project.node_values(Node.MIN_VOLUME)[tanks].sum()
            for now, balanced in instants(project, text):
                height = (project.node_values(Node.HEAD) - elevation) * units.length
                lowest, unbalanced = height[consumers].min(initial=lowest), unbalanced + (not balanced)
                stored = (sum(project.node_value(k, Node.VOLUME) for k in tanks.tolist()) - dead) * units.length**3
                drawn = np.maximum(project.node_values(Node.DELIVERED)[consumers], 0).sum() * units.flow
                of_links = [project.link_values(links, code) for code in (Link.STATE, Link.SETTING)]
                of_pumps = [project.link_values(pumps, code) for code in (Link.POWER_KW, Link.FLOW)]
                rows.append((now, height[tanks], stored, drawn, meter.net()[:-1], *of_links, *of_pumps))
        time, level, stored, drawn, supplied, state, setting, kw, flow = map(np.array, zip(*rows))
        seconds, flow = np.diff(time, append=time[-1]), flow * units.flow
        for name, (fixed_kw, per_flow) in self._laws.items():
            k = wn.pump_name_list.index(name)
            kw[:, k] = (kw[:, k] > 0) * np.maximum(fixed_kw + per_flow * flow[:, k], 0)
        return DayRun(
            moves=timetable_of(text, self._kinds, time, state, setting),
            kw=kw,
            level=level,
            supplied_m3=seconds @ supplied,
            stored_m3=stored[[0, -1]],
            pumped_m3=float(seconds @ flow.sum(axis=1)),
            demand_m3=float(seconds @ drawn),
            lowest_pressure=float(max(lowest * wn.options.hydraulic.specific_gravity, CUT_OFF)),
            unbalanced=int(unbalanced),
            step=round(3600 * to_hours(text.option("TIMES", "HYDRAULIC TIMESTEP"))),
        )


def _links_with_memory(text: InpText) -> set[str]:
    """Those that stay as the day before left them. One that only the time since the start moves begins afresh."""
    links = {row[1] for row in text.rows("CONTROLS") if row[3:5] != ["AT", "TIME"]}
    is_acting, is_timed = False, True
    for row in text.rows("RULES"):
        if row[0] in ("RULE", "PRIORITY"):
            is_acting, is_timed = False, True
        elif is_acting or row[0] == "THEN":
            is_acting = True
            if not is_timed:
                links.add(row[2])
        elif row[1:3] != ["SYSTEM", "TIME"]:
            is_timed = False
    return links
