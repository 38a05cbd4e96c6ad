"""Where the water comes from and goes to, beside today."""

import pandas as pd

from ..problem.objective import water_prices
from ..schedule import Schedule
from .wording import figure

_MOST_RESERVOIRS = 12


def sources(schedule: Schedule) -> pd.DataFrame:
    """`Result.sources`."""
    audit, reservoirs = schedule.audit, schedule.operation.reservoirs
    assert audit is not None
    price = water_prices(schedule.settings, reservoirs)
    columns = {
        "supplied_m3": audit.supplied,
        "cost": price * audit.supplied + 0.0,
        "own_supplied_m3": audit.own_supplied,
        "own_cost": price * audit.own_supplied + 0.0,
    }
    return pd.DataFrame(columns).rename_axis("reservoir")


def audit_table(schedule: Schedule) -> pd.DataFrame:
    """The audit's totals, labelled and rounded, after those of the reservoirs that differ most."""
    audit, units = schedule.audit, schedule.units
    assert audit is not None
    volume, pressure = (units.volume_name, units.volume, 0), (units.pressure_name, units.pressure, 1)
    labels = {
        "supplied": ("From all reservoirs", *volume),
        "intake": ("Into all reservoirs", *volume),
        "delivered": ("Delivered to consumers", *volume),
        "stored": ("In the tanks at the end", *volume),
        "spilled": ("Spilled", *volume),
        "empty": ("Tanks empty", "h", 3600, 2),
        "least": ("Least pressure at a consumer", *pressure),
        "greatest": ("Greatest pressure at a consumer", *pressure),
        "suction": ("Least suction of a pump", *pressure),
        "idle": ("Pumps running with no flow", "h", 3600, 2),
        "starts": ("Starts", "all pumps", 1, 0),
        "peak_kw": ("Peak power", "kW", 1, 1),
    }
    differ_most = (audit.supplied - audit.own_supplied).abs().nlargest(_MOST_RESERVOIRS).index
    rows = {
        f"From reservoir {name}, net ({units.volume_name})": [
            figure(m3[name] / units.volume, 0) for m3 in (audit.own_supplied, audit.supplied)
        ]
        for name in differ_most
    }
    for key, (label, unit, size, digits) in labels.items():
        rows[f"{label} ({unit})"] = [figure(value / size, digits) for value in audit.totals.loc[key]]
    return pd.DataFrame.from_dict(rows, orient="index", columns=["Own controls", "This schedule"])
