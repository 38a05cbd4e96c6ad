"""Drives that hold power in EPANET 2.2, by bisection on each speed in turn. It uses none of the package's code."""

import ctypes
import tempfile
from pathlib import Path

import numpy as np
import wntr
from small_networks import FOOT, epanet

_HEAD, _FLOW, _SETTING, _POWER = 10, 8, 12, 13


def run_at_power(text, pumps, holding, power_kw, speed, period, demand=None):
    """Run an exported file with the pumps at `power_kw` where `holding`, and else at `speed`; all by (period, pump).

    `demand` maps junctions to a factor for each period.
    Returns the times, and for each instant the heads by node, and the flows, speeds and kW of `pumps`.
    """
    lines = [line for line in text.splitlines() if line.split()[:2] not in [["LINK", name] for name in pumps]]
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "a.inp")).write_text("\n".join(lines))
        project = wntr.epanet.toolkit.ENepanet(version=2.2)
        project.ENopen(str(path), str(path.with_suffix(".rpt")), "")
        try:
            return _run(project, pumps, holding, power_kw, speed, period, demand or {})
        finally:
            project.ENcloseH()
            project.ENclose()


def _base_demands(project, node):
    count, base = ctypes.c_int(), ctypes.c_double()
    project.ENlib.EN_getnumdemands(project._project, node, ctypes.byref(count))
    for k in range(1, count.value + 1):
        project.ENlib.EN_getbasedemand(project._project, node, k, ctypes.byref(base))
        yield k, base.value


def _run(project, pumps, holds, power_kw, held_speed, period, demand):
    links, units = [project.ENgetlinkindex(name) for name in pumps], project.ENgetflowunits()
    nodes = {project.ENgetnodeid(k): k for k in range(1, project.ENgetcount(0) + 1)}
    bases = {(name, k): base for name in demand for k, base in _base_demands(project, nodes[name])}
    project.ENopenH()
    project.ENinitH(0)
    time, rows, speeds = 0, [], np.ones(len(pumps))

    def read(code):
        return np.array([project.ENgetlinkvalue(link, code) for link in links])

    def draws(k, speed):
        project.ENsetlinkvalue(links[k], _SETTING, speed)
        project.ENrunH()
        return project.ENgetlinkvalue(links[k], _POWER)

    while time < period * len(power_kw):
        t = time // period
        for (name, k), base in bases.items():
            project.ENlib.EN_setbasedemand(project._project, nodes[name], k, ctypes.c_double(base * demand[name][t]))
        wanted, holding = power_kw[t], np.flatnonzero(holds[t])
        for link, speed in zip(links, np.where(holds[t], speeds, held_speed[t])):
            project.ENsetlinkvalue(link, _SETTING, speed)
        project.ENrunH()
        for _ in range(30):
            astray = [k for k in holding if abs(read(_POWER)[k] - wanted[k]) > 3e-4 * wanted[k] > 0]
            for k in astray:
                speed, width = 0.9, 0.3
                for _ in range(18):
                    speed, width = speed + (width if draws(k, speed) < wanted[k] else -width), width / 2
                speeds[k] = speed
            if not astray:
                break
        heads = [project.ENgetnodevalue(k, _HEAD) * (FOOT if units < 5 else 1) for k in nodes.values()]
        rows.append(
            (
                time,
                heads,
                read(_FLOW) * FOOT**3 / epanet.PER_CFS[units],
                read(_SETTING) * (read(_FLOW) > 0),
                read(_POWER),
            )
        )
        time += project.ENnextH()
    last = [project.ENgetnodevalue(k, _HEAD) * (FOOT if units < 5 else 1) for k in nodes.values()]
    times, heads, flows, speeds, kw = map(np.array, zip(*rows))
    return times, dict(zip(nodes, np.vstack([heads, last]).T)), flows, speeds, kw


def excursions(result, wn, text, fractions, demand=None):
    """How far a path, as (periods, pumps) fractions of the reserves, leaves the bounds and the limits."""
    pumps, operation = result._schedule.connected, result._schedule.operation
    reserve = np.where(fractions > 0, result.reserve_up_kw, result.reserve_down_kw)
    wanted, period = result.scheduled.pump_power_kw[pumps].to_numpy() + fractions * reserve, operation.horizon.period
    speed = result.scheduled.pump_speed[pumps].to_numpy()
    times, heads, flows, speeds, kw = run_at_power(text, pumps, operation.holds_power, wanted, speed, period, demand)
    periods, limits = times // period, operation.limits

    def heights(names):
        return np.array([heads[name] - wn.get_node(name).elevation for name in names]).reshape(-1, len(times) + 1).T

    def beyond(values, low, high):
        return float(np.maximum(low - values, values - high).max(initial=-np.inf))

    def bounds(table, columns=slice(None)):
        return [getattr(case, table).loc[:, columns].to_numpy()[periods] for case in (result.lower, result.upper)]

    level = heights(result.lower.tank_level)
    pressure = heights(result.lower.pressure)[:-1] * wn.options.hydraulic.specific_gravity
    at_boundaries = level[np.append(np.flatnonzero(times % period == 0), -1)]
    return {
        "tank": beyond(at_boundaries, result.lower.tank_level.to_numpy(), result.upper.tank_level.to_numpy()),
        "pressure": beyond(pressure, *bounds("pressure")),
        "flow": beyond(flows, *bounds("pump_flow", pumps)),
        "speed": beyond(speeds, *bounds("pump_speed", pumps)),
        "power": beyond(kw, *bounds("pump_power_kw", pumps)),
        "tank_limit": beyond(level, limits.min_level, limits.max_level),
        "pressure_limit": beyond(pressure, limits.min_pressure, limits.max_pressure),
    }


def paths(result, random, count):
    """Each pump at one extreme and then at the other; at random extremes; anywhere."""
    periods, pumps = result.reserve_up_kw.shape
    for k in range(count):
        anywhere = random.uniform(-1, 1, (periods, pumps))
        turning = np.where(np.arange(periods)[:, None] < random.integers(0, periods + 1, pumps), 1, -1)
        yield (turning * np.sign(anywhere[0]), np.sign(anywhere), anywhere)[k % 3]
