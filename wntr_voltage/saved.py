"""The JSON format of a saved result; docs/files.md describes it."""

import json
import os
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .billing.bill import BESIDE_OWN, INDEX
from .epanet.text import InpText
from .errors import InputError
from .policies.rule import Rule
from .power.reference import folder_of, load_reference, store_reference
from .problem.data import Limits
from .problem.limit import Violation
from .problem.recipe import LIMITS
from .problem.tariff import Tariff
from .problem.triggers import Action, Interlock, Standby, Trigger, Triggers
from .problem.volumes import VolumeLimit
from .schedule import CASES, COST_FIELDS, Case, Operation, OwnDay, OwnVoltages, Schedule, Stop
from .settings import Settings
from .water.tank_rule import TankRule
from .water.timetable import Horizon, Position, Status, Timetable

FORMAT = "wntr_voltage result"
VERSION = 3
_MOST_BYTES = 2**31
_TABLES = ("reserve_up_kw", "reserve_down_kw", "booster_energy_kwh")


def _plain(value: Any) -> Any:
    """`value` in JSON's types. What is not finite becomes null, which keeps the file valid for any reader."""
    if isinstance(value, pd.DataFrame):
        return {"index": value.index.tolist(), "columns": value.columns.tolist(), "data": _plain(value.to_numpy())}
    if isinstance(value, np.ndarray):
        return (
            np.where(np.isfinite(value), value.astype(object), np.array(None)) if value.dtype == float else value
        ).tolist()
    if is_dataclass(value):
        return {field.name: _plain(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def encode(schedule: Schedule, path: str | os.PathLike[str]) -> str:
    """The feeder's path is stored relative to `path`."""
    data = {
        "format": FORMAT,
        "version": VERSION,
        **{
            name: _plain(getattr(schedule, name))
            for name in (*COST_FIELDS, *_TABLES, *CASES, "replaced_controls", "notes", "cautions")
        },
        "relaxed_cost": _plain(np.array(schedule.relaxed_cost)),
        "costs": schedule.costs,
        "method": schedule.method,
        "settings": schedule.settings.to_dict(),
        "feeder": store_reference(schedule.reference, folder_of(path)),
        "rule": schedule.rule.to_dict(),
        "binding": [
            {"kind": v.limit.key, "element": v.element, "period": v.period, "amount": float(v.amount)}
            for v in schedule.binding
        ],
        "comparison": _plain(schedule.totals),
        "bill": _plain(schedule.bill),
        "own_day": _plain(schedule.own_day),
        "own_kw": _plain(schedule.own_kw),
        "operation": _plain(schedule.operation),
    }
    return json.dumps(data, allow_nan=False, separators=(",", ":")) + "\n"


def decode(path: str | os.PathLike[str]) -> Schedule:
    try:
        if os.path.getsize(path) > _MOST_BYTES:
            raise InputError(f"{os.fspath(path)} is larger than the limit of 2 GB for a saved result.")
        data = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {os.fspath(path)}: {error.strerror}.") from None
    except (json.JSONDecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(
            f"{os.fspath(path)} is not JSON, or is cut short ({error}); give a file from result.save()."
        ) from None
    if not isinstance(data, dict) or data.get("format") != FORMAT:
        raise InputError(f"{os.fspath(path)} is not a saved result; give a file from result.save().")
    if data.get("version") not in range(1, VERSION + 1):
        raise InputError(
            f"{os.fspath(path)} has format version {data.get('version')}, and this release reads up to {VERSION}; "
            "upgrade wntr_voltage."
        )
    try:
        for migration in (_from_version_1, _from_version_2)[int(data["version"]) - 1 :]:
            data = migration(data)
        return _consistent(_schedule(data, folder_of(path)))
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"The saved result {os.fspath(path)} is damaged ({error!r}); solve again.") from None


def _from_version_1(data: dict[str, Any]) -> dict[str, Any]:
    """There a drive held power in every period or in none, and no relaxed cost was known."""
    operation = data["operation"]
    holds_power = np.array(operation["on"], dtype=bool) & np.array(operation["holds_power"], dtype=bool)
    added = {"holds_power": holds_power, "tank_flow": None, "design_flow": [None] * holds_power.shape[1], "kept": []}
    added |= {"name": "", "empty_seconds": [0.0] * len(operation["formulations"]), "voltage_limits": None}
    return {**data, "relaxed_cost": None, "cautions": [], "own_day": _plain(OwnDay()), "operation": operation | added}


def _from_version_2(data: dict[str, Any]) -> dict[str, Any]:
    """There these three were the only costs, and neither suction nor volumes were limited or known."""
    operation, horizon = data["operation"], data["operation"]["horizon"]
    reservoirs = [row[0] for row in InpText(operation["inp"]).rows("RESERVOIRS")]
    limits = operation["limits"] | {"min_suction": [None] * len(operation["limits"]["min_pressure"])}
    water = [[None] * (len(reservoirs) + 1)] * (horizon["end"] // horizon["period"])
    added = {"limits": limits, "reservoirs": reservoirs, "water": water, "volume_limits": [], "stops": []}
    added |= {"operating_levels": None, "triggers": None}
    costs = {"energy": data["energy_cost"], "reserve": data["reserve_cost"], "demand charge": data["demand_cost"]}
    return {**data, "costs": costs, "operation": operation | added}


def _table(data: dict[str, Any]) -> pd.DataFrame:
    values = np.array(data["data"], dtype=float).reshape(len(data["index"]), len(data["columns"]))
    return pd.DataFrame(values, index=data["index"], columns=data["columns"])


def _bill(data: dict[str, Any] | None) -> pd.DataFrame:
    """It has no rows in a result that was saved without one."""
    data = data or {"index": [], "columns": BESIDE_OWN, "data": []}
    return _table(data | {"index": pd.MultiIndex.from_tuples(list(map(tuple, data["index"])), names=INDEX)})


def _schedule(data: dict[str, Any], folder: str | None) -> Schedule:
    values: dict[str, Any] = {name: float(data[name]) for name in COST_FIELDS}
    values |= {name: _table(data[name]) for name in _TABLES}
    values |= {case: Case(**{name: _table(table) for name, table in data[case].items()}) for case in CASES}
    limits, own = {limit.key: limit for limit in LIMITS}, data["own_day"]
    return Schedule(
        **values,
        relaxed_cost=float(np.array(data["relaxed_cost"], dtype=float)),
        replaced_controls=tuple(data["replaced_controls"]),
        notes=tuple(data["notes"]),
        cautions=tuple(data["cautions"]),
        own_day=OwnDay(own["loading"], tuple(own["warnings"]), tuple(own["notes"])),
        costs={name: float(amount) for name, amount in data["costs"].items()},
        method=dict(data["method"]),
        settings=Settings.from_dict(data["settings"]),
        feeder=load_reference(data["feeder"], folder),
        operation=_operation(data["operation"]),
        rule=Rule.from_dict(data["rule"]),
        binding=tuple(Violation(limits[v["kind"]], v["element"], v["period"], v["amount"]) for v in data["binding"]),
        totals=_table(data["comparison"]),
        bill=_bill(data.get("bill")),
        own_kw=np.array(data["own_kw"], dtype=float),
    )


def _arrays(build: Callable[..., Any], data: dict[str, Any], **types: type) -> Any:
    """Build from `data`, with the entries named in `types` as arrays."""
    return build(**{**data, **{name: np.array(data[name], dtype=kind) for name, kind in types.items()}})


def _operation(data: dict[str, Any]) -> Operation:
    limits = {name: np.array(values, dtype=float) for name, values in data["limits"].items()}
    for name, unlimited in (("min_pressure", -np.inf), ("max_pressure", np.inf), ("min_suction", -np.inf)):
        limits[name] = np.nan_to_num(limits[name], nan=unlimited, posinf=np.inf, neginf=-np.inf)
    timetable = {**data["timetable"], "links": tuple(data["timetable"]["links"])}
    parts = {
        "horizon": Horizon(**{**data["horizon"], "clock": data["clock_start"]}),
        "timetable": _arrays(Timetable, timetable, times=int, status=int, setting=float),
        "formulations": tuple(data["formulations"]),
        "kept": tuple(data["kept"]),
        "reservoirs": tuple(data["reservoirs"]),
        "volume_limits": tuple(_arrays(VolumeLimit, row, weights=float) for row in data["volume_limits"]),
        "stops": tuple(Stop(*stop) for stop in data["stops"]),
        "triggers": data["triggers"] and _triggers(data["triggers"]),
        "operating_levels": data["operating_levels"] and np.array(data["operating_levels"], dtype=float),
        "tank_flow": data["tank_flow"] and np.array(data["tank_flow"], dtype=float),
        "voltage_limits": data["voltage_limits"] and np.array(data["voltage_limits"], dtype=float),
        "own_voltages": data.get("own_voltages") and _arrays(OwnVoltages, data["own_voltages"], limits=float, kw=float),
        "limits": Limits(**limits),
        "tariff": _arrays(Tariff, data["tariff"], energy=float, reserve=float),
        "tank_rule": data["tank_rule"]
        and _arrays(TankRule, data["tank_rule"], inflow=float, tank_zone=int, pump_zone=int),
    }
    return _arrays(
        Operation,
        {**data, **parts},
        holds_power=bool,
        speed_range=float,
        on=bool,
        history=bool,
        design_flow=float,
        empty_seconds=float,
        water=float,
    )


def _triggers(data: dict[str, Any]) -> Triggers:
    def position(stored: list[float]) -> Position:
        return Position(Status(int(stored[0])), stored[1])

    levels = (
        _arrays(Trigger, row | {"action": Action(row["action"])}, level=float, returns=float, speed=float)
        for row in data["levels"]
    )
    interlocks = (
        Interlock(row["link"], tuple(row["pumps"]), position(row["running"]), position(row["idle"]))
        for row in data["interlocks"]
    )
    standby = (_arrays(Standby, row, speed=float) for row in data["standby"])
    return Triggers(tuple(levels), tuple(interlocks), tuple(standby), float(data["surge"]))


def _consistent(schedule: Schedule) -> Schedule:
    """A pump would be run on these numbers, so none may be missing."""
    operation, pumps = schedule.operation, schedule.connected
    shape = operation.horizon.periods, len(pumps)
    powers = [table[pumps].to_numpy() for table in schedule.power_tables]
    tables = operation.on, operation.holds_power, *powers
    if {(len(schedule.rule.laws), schedule.rule.pumps), *(table.shape for table in tables)} != {shape}:
        raise ValueError("its tables differ in size")
    if not np.isfinite(powers).all():
        raise ValueError("a pump's power is missing")
    if schedule.settings.has_triggers and operation.triggers is None:
        raise ValueError("its triggers are missing")
    for trigger in operation.triggers.levels if operation.triggers else ():
        if {trigger.level.shape, trigger.returns.shape, trigger.speed.shape} != {shape[:1]}:
            raise ValueError("its triggers differ in size")
    return schedule
