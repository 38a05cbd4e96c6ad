"""A schedule as a plain .inp file, which needs no plugin."""

import numpy as np

from .epanet.full_tanks import pipe_pumps_to_tanks
from .epanet.script import add_pattern, detach_tanks
from .epanet.text import InpText
from .errors import clock, listing
from .io.inp.control_writer import event_time
from .schedule import CASES, Schedule
from .settings import choice
from .validation.cases import set_points
from .validation.replay import ACCURACY, base_text, controlled_flows, replaying
from .water.timetable import Status, Timetable

# Another version of EPANET may fill a tank that comes this near its top.
_FULL_M = 1e-3


def scheduled_inp(schedule: Schedule, case: str) -> str:
    """EPANET has no drive that holds power, so the file sets the speeds that do so, found by a run in closed loop."""
    fraction = dict(zip(CASES, (0.0, -1.0, 1.0)))[choice("case", case, CASES)]
    operation, horizon = schedule.operation, schedule.operation.horizon
    with replaying(schedule) as replay:
        trace = replay.run(set_points(schedule, np.full(operation.on.shape, fraction)))
    speed = trace.speed.copy()
    for stop in operation.stops:
        speed[(trace.time >= stop.start) & (trace.time < stop.end), schedule.connected.index(stop.pump)] = 0
    speeds = Timetable(tuple(schedule.connected), trace.time, np.where(speed > 0, Status.SET, Status.CLOSED), speed)
    levels = schedule.scheduled.tank_level.iloc[0].to_dict()
    text = base_text(schedule, speeds)
    if flow_controlled := controlled_flows(schedule):
        detach_tanks(text, flow_controlled, horizon.step)
    for (time, pump), again in trace.restarts.items():
        if pump in speeds.links:
            again = speed[np.searchsorted(trace.time, time + horizon.start), speeds.links.index(pump)]
        if again and pump not in operation.kept:
            text.extend("CONTROLS", [["LINK", pump, order, "AT TIME", event_time(time)] for order in ("CLOSED", again)])
    if operation.tank_rule is not None:
        by_step = trace.tank_flow[np.searchsorted(trace.time, horizon.steps)]
        detach_tanks(text, dict(zip(levels, by_step.T)), horizon.step)
    text.extend("TITLE", [[f"Pump schedule from wntr_voltage: {case} case from {clock(horizon.start)}"]])
    if operation.tank_rule is None:
        tops = {row[0]: float(row[4]) * text.units.length for row in text.rows("TANKS")}
        filled = [tank for tank, level in zip(levels, trace.level.max(axis=0)) if level > tops[tank] - _FULL_M]
        if filled:
            # A tank that fills multiplies small errors, so the file is solved as finely as it was checked.
            text.set_option("OPTIONS", "ACCURACY", ACCURACY)
        if piped := pipe_pumps_to_tanks(text, filled):
            text.extend("TITLE", [[f"For EPANET 2.3, a short pipe joins pump {listing(piped, 3)} to its tank"]])
    _write_tariff(text, schedule)
    if (rate := operation.tariff.demand_charge) not in (0, 1):
        warning = f"EPANET's report applies the demand charge twice: divide it by {rate:g}"
        text.extend("TITLE", [[warning]])
        text.extend("ENERGY", [[f"; {warning}"]])
    return str(text)


def _write_tariff(text: InpText, schedule: Schedule) -> None:
    """So that EPANET's energy report gives the schedule's energy cost."""
    tariff = schedule.operation.tariff
    text.set_option("ENERGY", "DEMAND CHARGE", tariff.demand_charge)
    if tariff.from_model:
        return
    rows = text.rows("ENERGY")
    text.replace("ENERGY", [row for row in rows if row[-2].upper() not in ("PRICE", "PATTERN")])
    patterns: dict[bytes, str] = {}
    for pump, prices in zip(schedule.scheduled.pump_power_kw, tariff.energy.T):
        if (key := prices.tobytes()) not in patterns:
            patterns[key] = add_pattern(text, "price", prices, schedule.operation.horizon.step)
        text.extend("ENERGY", [["PUMP", pump, "PRICE", 1], ["PUMP", pump, "PATTERN", patterns[key]]])
