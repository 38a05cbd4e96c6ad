"""A schedule as a plain .inp file, which needs no plugin. Patterns get a shorter step if the prices need it."""

from functools import cached_property

import numpy as np

from .arrays import Floats
from .epanet.full_tanks import pipe_pumps_to_tanks
from .epanet.script import add_pattern, detach_tanks
from .epanet.text import InpText
from .epanet.trigger_rules import add_triggers
from .errors import clock, listing
from .io.inp.control_writer import event_time
from .problem.triggers import Standby
from .schedule import CASES, Schedule
from .settings import choice
from .validation.cases import FRACTIONS, set_points
from .validation.export_run import export_margins
from .validation.replay import ACCURACY, NEARLY_FULL, base_text, controlled_flows, replaying
from .water.timetable import Status, Timetable


def scheduled_inp(schedule: Schedule, case: str) -> str:
    return Export(schedule, case).text()


class Export:
    """EPANET has no drive that holds power, so the file sets the speeds that do so, found by a run in closed loop."""

    def __init__(self, schedule: Schedule, case: str, power_kw: Floats | None = None) -> None:
        """`power_kw` is (periods, drives): set points in place of those of the `case`."""
        self._schedule, self._case, operation = schedule, case, schedule.operation
        fraction = FRACTIONS[choice("case", case, CASES)]
        if power_kw is None:
            power_kw = set_points(schedule, np.full(operation.on.shape, fraction))
        with replaying(schedule) as replay:
            self._trace = trace = replay.run(power_kw)
        self._speed = trace.speed.copy()
        for stop in operation.stops:
            self._speed[(trace.time >= stop.start) & (trace.time < stop.end), schedule.connected.index(stop.pump)] = 0

    def text(self, call: Standby | None = None, start: int = 0) -> str:
        """With a `call`, as it is run if that comes at `start`."""
        return self._text(self._is_solved_finely, call, start)

    @cached_property
    def _filled(self) -> list[str]:
        ends = InpText(self._schedule.operation.inp).tank_ends()
        highest = zip(self._schedule.scheduled.tank_level, self._trace.level.max(axis=0))
        return [tank for tank, level in highest if level > ends[tank][1] - NEARLY_FULL]

    @cached_property
    def _is_solved_finely(self) -> bool:
        """A tank that fills multiplies small errors, so the file then asks for the accuracy at which it was checked.

        In an ill-conditioned network EPANET cannot reach that, and follows the plan only at the model's own.
        """
        if not self._filled or self._schedule.operation.tank_rule is not None:
            return False
        return self._follows(finely=True) or not self._follows(finely=False)

    def _follows(self, finely: bool) -> bool:
        levels = self._trace.level[np.searchsorted(self._trace.time, self._schedule.operation.horizon.boundaries)]
        return all(margin.passed for margin in export_margins(self._schedule, self._text(finely), levels))

    def _text(self, finely: bool, call: Standby | None = None, start: int = 0) -> str:
        schedule, trace = self._schedule, self._trace
        operation, horizon = schedule.operation, schedule.operation.horizon
        speeds, levels = self.speeds(call, start), schedule.scheduled.tank_level.iloc[0].to_dict()
        text = base_text(schedule, speeds)
        if flow_controlled := controlled_flows(schedule):
            detach_tanks(text, flow_controlled, horizon.step)
        for (time, pump), again in trace.restarts.items():
            if pump in speeds.links:
                again = speeds.position(speeds.row(time + horizon.start), pump).setting
            if again and pump not in operation.kept:
                orders = [["LINK", pump, order, "AT TIME", event_time(time)] for order in ("CLOSED", again)]
                text.extend("CONTROLS", orders)
        if operation.triggers is not None:
            called = range(start, start + call.duration) if call else range(0)
            add_triggers(text, operation.triggers, speeds, horizon, called)
        if operation.tank_rule is not None:
            by_step = trace.tank_flow[np.searchsorted(trace.time, horizon.steps)]
            detach_tanks(text, dict(zip(levels, by_step.T)), horizon.step)
        text.extend("TITLE", [[f"Pump schedule from wntr_voltage: {self._case} case from {clock(horizon.start)}"]])
        if finely:
            text.set_option("OPTIONS", "ACCURACY", ACCURACY)
        if operation.tank_rule is None:
            self._pipe_pumps_to_full_tanks(text)
        _write_tariff(text, schedule)
        if (rate := operation.tariff.demand_charge) not in (0, 1):
            warning = f"EPANET's report applies the demand charge twice: divide it by {rate:g}"
            text.extend("TITLE", [[warning]])
            text.extend("ENERGY", [[f"; {warning}"]])
        elif schedule.settings.tariff is not None and schedule.bill["peak_kw"].notna().any():
            text.extend("ENERGY", [["; The tariff's demand charges cannot be stated here, and are left out"]])
        return str(text)

    def speeds(self, call: Standby | None = None, start: int = 0) -> Timetable:
        times, speed = self._trace.time, self._speed
        if call is not None:
            times = np.union1d(times, [start, start + call.duration])
            speed = speed[np.searchsorted(self._trace.time, times, side="right") - 1]
            speed[(times >= start) & (times < start + call.duration)] = call.speed
        return Timetable(tuple(self._schedule.connected), times, np.where(speed > 0, Status.SET, Status.CLOSED), speed)

    def _pipe_pumps_to_full_tanks(self, text: InpText) -> None:
        """A file with triggers is meant for other days too, on which any tank may fill."""
        tanks = self._schedule.scheduled.tank_level if self._schedule.operation.triggers else self._filled
        if piped := pipe_pumps_to_tanks(text, tanks):
            text.extend("TITLE", [[f"For EPANET 2.3, a short pipe joins pump {listing(piped, 3)} to its tank"]])


def _write_tariff(text: InpText, schedule: Schedule) -> None:
    """So that EPANET's energy report gives the schedule's energy cost."""
    tariff = schedule.operation.tariff
    text.set_option("ENERGY", "DEMAND CHARGE", tariff.demand_charge)
    if not tariff.from_model:
        write_prices(text, list(schedule.scheduled.pump_power_kw), tariff.energy, schedule.operation.horizon.step)


def write_prices(text: InpText, pumps: list[str], energy: Floats, step: int) -> None:
    """`energy` is (steps, pumps) per kWh, in place of the file's own prices."""
    rows = text.rows("ENERGY")
    text.replace("ENERGY", [row for row in rows if row[-2].upper() not in ("PRICE", "PATTERN")])
    patterns: dict[bytes, str] = {}
    for pump, prices in zip(pumps, energy.T):
        if (key := prices.tobytes()) not in patterns:
            patterns[key] = add_pattern(text, "price", prices, step)
        text.extend("ENERGY", [["PUMP", pump, "PRICE", 1], ["PUMP", pump, "PATTERN", patterns[key]]])
