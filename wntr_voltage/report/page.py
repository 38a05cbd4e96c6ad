"""The HTML report, and the views of a result and a validation in a notebook."""

import base64
from functools import cache
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from ..errors import listing, on_the_clock
from ..schedule import Schedule
from . import assumptions, maps, wording
from .bill import bill_table, how_it_is_weighed
from .panels import groups
from .plots import COLOURS, chart
from .sheet import not_on_the_sheet, sheet
from .sources import audit_table
from .triggers import how_they_act, trigger_sheet

GENERATOR = '<meta name="generator" content="wntr_voltage">'
_MOST_TANKS = 48
_MOST_ROWS = 2000
_MOST_LOADS = 4
_CHECKS = {
    "pressure_low": "Minimum pressure",
    "pressure_high": "Maximum pressure",
    "suction": "Suction of a pump",
    "least_supply": "Least supply of a reservoir",
    "most_supply": "Most supply of a reservoir",
    "storage": "Water left in a reservoir",
    "delivered": "Water delivered",
    "tank_low": "Minimum tank level",
    "tank_high": "Maximum tank level",
    "tank_empty_or_over": "Tank empty or overflowing",
    "tank_bounds": "Tank within its band",
    "tank_schedule": "Tank follows the schedule",
    "final_level": "Final tank level",
    "trigger_floor": "No trigger fires at the floor",
    "trigger_ceiling": "No trigger fires at the ceiling",
    "surge": "Minimum tank level in a surge",
    "on_call": "Minimum tank level after a call",
    "on_call_pressure": "Minimum pressure in a call",
    "on_call_kw": "Power in a call",
    "pump_speed": "Pump speed",
    "pump_flow": "Pump flow",
    "pump_power": "Pump power within its band",
    "max_power_kw": "Cap on power",
    "power_held": "Drive holds its set point",
    "valve_head": "Head at a tank's valve",
    "epanet_balanced": "EPANET converges",
    "loading": "Loading of lines and transformers",
    "voltage_no_worse": "Voltage beside today's, as measured",
    "rule_settles": "The installed rule comes to rest",
    "voltage_low": "Lower voltage limit",
    "voltage_high": "Upper voltage limit",
    "ac_voltage_low": "Lower voltage limit in AC",
    "ac_voltage_high": "Upper voltage limit in AC",
}


def page(schedule: Schedule, validation: Any) -> str:
    """One file with no scripts and no links to others. `validation` is a `Validation` or None."""
    charts = {
        heading: [(panel.title, svg_source(chart(panel, len(panels) < 3))) for panel in panels]
        for heading, panels in groups(schedule, _MOST_TANKS).items()
    }
    rule, drawn = _rule(schedule), {"water": maps.water_map(schedule), "feeder": maps.feeder_map(schedule)}
    tables = {
        "rule": rule.head(_MOST_ROWS),
        "rule_rows": len(rule),
        "set_points": _set_points(schedule),
        "sheet": sheet(schedule),
        "not_on_the_sheet": not_on_the_sheet(schedule),
        "triggers": trigger_sheet(schedule),
        "how_they_act": how_they_act(schedule),
        "bill": bill_table(schedule),
        "how_it_is_weighed": how_it_is_weighed(schedule),
        "audit": audit_table(schedule),
    }
    return render(
        "page.html",
        title=wording.title(schedule),
        schedule=schedule,
        validation=validation,
        charts=charts,
        **drawn,
        **tables,
    )


def result_view(schedule: Schedule, validation: Any) -> str:
    """The top of the report, which takes no time to draw."""
    return render("result.html", schedule=schedule, validation=validation)


def validation_view(validation: Any, clock_start: int) -> str:
    return render("validation.html", validation=validation, clock_start=clock_start)


@cache
def _templates() -> jinja2.Environment:
    loader = jinja2.PackageLoader(__package__)
    templates = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    templates.globals |= {
        "wording": wording,
        "assumptions": assumptions,
        "on_the_clock": on_the_clock,
        "checks": _CHECKS,
    }
    templates.globals |= {"generator": GENERATOR, "colours": COLOURS}
    return templates


def render(name: str, **values: Any) -> str:
    return _templates().get_template(name).render(values)


def svg_source(svg: bytes) -> str:
    """A picture as the `src` of an image, so that the page needs no other file."""
    return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()


def _set_points(schedule: Schedule) -> pd.DataFrame:
    """Each connected pump's kW by period, with the range that the rule may use."""
    columns = {}
    for name, on in zip(schedule.connected, schedule.operation.on.T):
        cells = []
        for runs, kw, down, up in zip(on, *(table[name] for table in schedule.power_tables)):
            reach = f" ({wording.figure(kw - down, 1)} to {wording.figure(kw + up, 1)})"
            cells.append(wording.figure(kw, 1) + reach * int(max(down, up) > wording.LEAST_KW) if runs else "off")
        columns[f"Pump {name}"] = cells
    return pd.DataFrame(columns, index=[wording.when(schedule, time) for time in schedule.operation.horizon.times])


def _rule(schedule: Schedule) -> pd.DataFrame:
    """`Result.rule` for reading. The affine rule has a column for every load, so only the largest are named."""
    rule, figure = schedule.rule_table, wording.figure
    if schedule.method["policy"] == "curtail":
        columns = ["Pump", "Node", "Acts", "Starts at (pu)", "In full at (pu)", "Scheduled (kW)", "In full (kW)"]
        rows = [
            [row.pump, row.node, row.when]
            + [figure(pu, 4) for pu in (row.start_pu, row.full_pu)]
            + [figure(kw, 1) for kw in (row.scheduled_kw, row.full_kw)]
            for row in rule.itertuples()
        ]
        return pd.DataFrame(rows, index=[wording.when(schedule, time) for time in rule.index], columns=columns)
    rule, rows = rule[rule.abs().sum(axis=1) > wording.LEAST_KW] / 100, []
    for (_, pump), gains in zip(rule.index, rule.to_numpy()):
        order = np.argsort(-np.abs(gains), kind="stable")[: np.count_nonzero(gains)]
        largest = listing((f"{rule.columns[k]}: {gains[k]:+.3g}" for k in order), _MOST_LOADS)
        rows.append([pump, f"{gains.sum():+.2f}", largest])
    columns = ["Pump", "All loads 1 % high (kW)", "One load 1 % high (kW)"]
    return pd.DataFrame(rows, index=[wording.when(schedule, time) for time, _ in rule.index], columns=columns)
