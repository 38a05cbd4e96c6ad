"""After the search: what EPANET and the feeder make of a schedule's triggers."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..errors import listing
from ..export import Export
from ..schedule import Schedule
from ..validation.beyond import call_margins, call_runs, surge_taken
from ..validation.export_run import ExportRun, running
from ..validation.margin import Margin
from ..validation.voltage import VoltageCheck
from .floor import Needs

# Less than these is only the time between two tests of a rule: seconds without flow, and m3 spilt.
_IDLE_SECONDS, _SPILT_M3 = 300, 1.0
# A pump's power changes by less than this share as its tank falls in a call.
_HIGHER_PEAK = 0.05


def calls_tried(schedule: Schedule) -> list[Margin]:
    """From the least pumping that the rule may leave before each."""
    if schedule.operation.triggers is None or not schedule.operation.triggers.standby:
        return []
    return list(call_margins(schedule, Export(schedule, "lower").text))


def broken_on_call(schedule: Schedule) -> list[Margin]:
    """The worst of each limit and element that fails."""
    worst_last = sorted((margin for margin in calls_tried(schedule) if not margin.passed), key=lambda m: -m.value)
    return list({(margin.kind, margin.element): margin for margin in worst_last}.values())


def with_triggers_tried(schedule: Schedule, needs: Needs) -> Schedule:
    """With the surge that they can take, and cautions on what they cannot keep."""
    triggers, cautions, notes = schedule.operation.triggers, [], list(needs.notes)
    assert triggers is not None
    if asked := schedule.settings.demand_surge:
        with running(schedule, Export(schedule, "scheduled").text()) as run:
            surge, failing = surge_taken(schedule, run)
            notes += _on_a_quiet_day(schedule, run)
        triggers = replace(triggers, surge=surge)
        if failing:
            cautions.append(
                f"Tank {listing(failing)} can take a surge of only {100 * surge:g} %, not the {100 * asked:g} % of "
                f"demand_surge: beyond that it falls to its minimum level. {_cure(schedule, needs)}"
            )
        elif surge < asked:
            cautions.append(
                f"A surge of only {100 * surge:g} % is tested, not the {100 * asked:g} % of demand_surge: beyond that "
                "EPANET does not balance the network."
            )
    cautions += _power_broken(schedule, needs.kw[-schedule.operation.horizon.periods :])
    cautions += _peak_after_a_call(schedule)
    operation = replace(schedule.operation, triggers=triggers)
    return replace(schedule, operation=operation, notes=(*schedule.notes, *notes)).with_cautions(cautions)


def _cure(schedule: Schedule, needs: Needs) -> str:
    """For links that could help, but keep the times of the own run."""
    has_other_pumps = len(schedule.connected) < schedule.scheduled.pump_flow.shape[1]
    if schedule.settings.controls == "keep" or not (has_other_pumps or needs.frozen):
        return "The scheduled pumps cannot keep up."
    return "Pumps and valves that are not scheduled do not answer a surge, unless you set controls='keep'."


def _on_a_quiet_day(schedule: Schedule, run: ExportRun) -> Iterator[str]:
    """Where the plan itself fills a tank, no ceiling can stand above it."""
    surge = schedule.settings.demand_surge
    outcome, day = run.on(np.full(schedule.operation.horizon.periods, -surge)), f"With demand {100 * surge:g} % low"
    hours = zip(schedule.connected, outcome.seconds @ outcome.is_idle)
    if idle := [f"{name} ({seconds / 3600:.1f} h)" for name, seconds in hours if seconds > _IDLE_SECONDS]:
        yield f"{day}, pump {listing(idle)} still runs with no flow; have it cut out on no flow."
    volumes = zip(schedule.scheduled.tank_level, outcome.seconds @ outcome.spill)
    if spilt := [f"{name} ({m3:,.0f} m3)" for name, m3 in volumes if m3 > _SPILT_M3]:
        yield f"{day}, tank {listing(spilt)} still overflows."


def _peak_after_a_call(schedule: Schedule) -> Iterator[str]:
    """Triggers may then start more pumps at once than the plan ever does, which a demand charge makes dear."""
    triggers, charges = schedule.operation.triggers, schedule.bill.dropna(subset="peak_kw")
    if not (triggers and triggers.standby) or charges.empty:
        return
    runs = call_runs(schedule, Export(schedule, "lower").text)
    after_kw = max(outcome.kw.sum(axis=1).max() for _, _, outcome in runs)
    planned_kw = schedule.upper.pump_power_kw[schedule.connected].sum(axis=1).max()
    if after_kw > (1 + _HIGHER_PEAK) * (billed_kw := max(planned_kw, charges["paid_kw"].min())):
        yield (
            f"Making up for a call can take the scheduled pumps to {after_kw:,.1f} kW, against {billed_kw:,.1f} with "
            "no call. What that adds to the demand charge is NOT in the cost."
        )


def _power_broken(schedule: Schedule, started_kw: Floats) -> Iterator[str]:
    """The hours in which that may happen, if every trigger fires."""
    horizon, planned = schedule.operation.horizon, schedule.upper.pump_power_kw[schedule.connected].to_numpy()
    kw = np.maximum(started_kw, planned)
    rises = (kw > planned).any(axis=1)
    broken = {f"the cap on {site.name}": kw @ site.pumps > site.cap_kw[-len(kw) :] for site in schedule.sites}
    if (study := schedule.feeder_study()) is not None:
        with VoltageCheck.of(schedule, study) as check:
            broken["the feeder's limits"] = np.array([_breaks(check, t, row) for t, row in enumerate(kw)])
    for limit, when in broken.items():
        if (when & rises).any():
            hours = horizon.hours(horizon.times[when & rises])
            yield f"Water comes first: a start by a trigger may break {limit} in {hours}."


def _breaks(check: VoltageCheck, t: int, kw: Floats) -> bool:
    return not all(margin.passed or margin.advisory for margin in check.margins_at_fixed_power(t, kw))
