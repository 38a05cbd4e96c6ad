"""Tables as CSV files in which a name from a user's file stays text."""

import csv
import io
import math
from typing import Any

import pandas as pd

from ..schedule import CASES, Schedule
from .operations import link_operations, operations
from .sources import sources
from .triggers import triggers

_BOUNDED = {
    "pump_power_kw": "pump_power_kw.csv",
    "pump_flow": "pump_flow_m3s.csv",
    "pump_speed": "pump_speed.csv",
    "tank_level": "tank_level_m.csv",
    "pressure": "pressure_m.csv",
    "voltage_pu": "voltage_pu.csv",
}
FILES = (*_BOUNDED.values(), "reserve_kw.csv", "rule.csv", "comparison.csv", "operations.csv")
FILES += ("link_operations.csv", "sources.csv", "triggers.csv", "bill.csv")


def result_tables(schedule: Schedule) -> dict[str, bytes]:
    """The content of each of `FILES`."""
    cases = dict(zip(CASES, schedule.cases))
    tables = [
        *(
            pd.concat({key: getattr(case, name) for key, case in cases.items()}, names=["case", "time"])
            for name in _BOUNDED
        ),
        pd.concat({"down": schedule.reserve_down_kw, "up": schedule.reserve_up_kw}, names=["direction", "time"]),
        schedule.rule_table,
        schedule.totals.rename_axis("quantity"),
        operations(schedule),
        link_operations(schedule),
        sources(schedule),
        triggers(schedule),
        schedule.bill,
    ]
    return {name: as_csv(table) for name, table in zip(FILES, tables)}


def as_csv(table: pd.DataFrame) -> bytes:
    """UTF-8 with a byte-order mark, without which Excel assumes a legacy code page. Text is quoted, numbers are not."""
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(map(_cell, [*table.index.names, *table.columns]))
    for labels, values in zip(table.index, table.to_numpy(dtype=object)):
        writer.writerow(map(_cell, [*(labels if isinstance(labels, tuple) else [labels]), *values]))
    return text.getvalue().encode("utf-8-sig", errors="replace")


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return "" if math.isnan(value) else float(f"{value:.10g}")
    if isinstance(value, int):
        return value
    text = "" if value is None else str(value)
    # A spreadsheet runs a cell that begins so as a formula, even a quoted one.
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r")) else text
