"""A pandapower network as a circuit."""

import cmath
import hashlib
import json
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandapower
import pandas as pd
from pandapower.topology import unsupplied_buses

from wntr_voltage.errors import InputError, listing
from wntr_voltage.power.circuit import MAX_NODES, Circuit, Load, Supply

_UNCERTAIN = ("load", "sgen", "gen")
BRANCHES = ("line", "trafo", "trafo3w")
_REFUSED = ("svc", "tcsc", "ssc", "vsc", "asymmetric_load", "asymmetric_sgen")


@dataclass(frozen=True)
class Snapshot:
    """The network as JSON, with the index of each named bus, uncertain element and ``pump_<id>`` load."""

    text: str
    buses: dict[str, int]
    elements: tuple[tuple[str, int], ...]
    pump_loads: dict[str, int]


def describe(source: Any) -> Circuit:
    """The circuit of a network, or of the JSON file at a path."""
    net = _load(source) if isinstance(source, Path) else source
    if len(net.bus) > MAX_NODES:
        raise InputError(f"The feeder has {len(net.bus):,} buses; the limit is {MAX_NODES:,}. Reduce it first.")
    for table in _REFUSED:
        if table in net and len(present := net[table].index[net[table].in_service.astype(bool)]):
            raise InputError(
                f"{table} {present[0]} is not supported by the balanced pandapower back end. Take it out of service, "
                "or give the feeder as an OpenDSS script."
            )
    if not (net.ext_grid.in_service.any() or (net.gen.in_service & net.gen.slack).any()):
        raise InputError("The pandapower network has no source. Add an ext_grid.")
    _refuse_what_cannot_be_solved(net)
    notes = ["The pandapower model is balanced: one voltage stands for all three phases of a bus."]
    names = _names(net.bus, "")
    if len(net.bus) and names[net.bus.index[0]] != str(net.bus.name.iloc[0]).strip():
        notes.append("Buses go by their index, since their names are missing or repeat.")
    dead = set(unsupplied_buses(net)) | set(net.bus.index[~net.bus.in_service.astype(bool)])
    if dead:
        notes.append(f"Bus {listing(names[bus] for bus in sorted(dead))} has no supply, and is left out.")
    buses = {bus: name for bus, name in names.items() if bus not in dead}

    found = [
        (table, k, name) for table in _UNCERTAIN for k, name in _elements(net, table) if net[table].bus[k] in buses
    ]
    pumps = {name[5:]: k for table, k, name in found if table == "load" and name.lower().startswith("pump_")}
    found = [
        (table, k, name)
        for table, k, name in found
        if not (table == "load" and name[5:] in pumps and k in pumps.values())
    ]
    uses = Counter(name.lower() for *_, name in found)
    loads = []
    for table, k, name in found:
        row = net[table].loc[k]
        kva = 1000 * row.scaling * complex(row.p_mw, row.get("q_mvar", 0)) * (1 if table == "load" else -1)
        if not cmath.isfinite(kva):
            raise InputError(f"The power of {table} {k} is not a number. Fill in its p_mw, q_mvar and scaling.")
        label = name if uses[name.lower()] == 1 else f"{table}.{name}"
        loads.append(Load(label, buses[row.bus], kva.real, round(math.degrees(cmath.phase(kva)) / 15), table != "load"))

    text = pandapower.to_json(net)
    elements = tuple((table, k) for table, k, _ in found)
    return Circuit(
        backend="pandapower",
        snapshot=Snapshot(text, {name: bus for bus, name in buses.items()}, elements, pumps),
        digest=_digest(net),
        phases=dict.fromkeys(buses.values(), (0,)),
        loads=tuple(loads),
        edges=tuple((buses[one], buses[other]) for one, other in _edges(net) if one in buses and other in buses),
        radial="it is a pandapower network, which is solved in AC only",
        has_controls=bool(net.controller.in_service.any()),
        pump_loads={name: buses[net.load.bus[k]] for name, k in pumps.items()},
        coordinates={buses[bus]: place for bus, place in _coordinates(net) if bus in buses},
        notes=tuple(notes),
        supplies=tuple(Supply(f"ext_grid {k}") for k in net.ext_grid.index),
        branches=tuple(f"{table} {name}" for table in BRANCHES for name in _names(net[table], "").values()),
        not_live="pandapower's controllers are only settled and held",
    )


def _refuse_what_cannot_be_solved(net: Any) -> None:
    lines = net.line[net.line.in_service.astype(bool)]
    if len(empty := lines.index[~(lines.length_km > 0) | ~(lines.r_ohm_per_km.abs() + lines.x_ohm_per_km.abs() > 0)]):
        raise InputError(
            f"line {empty[0]} has no length or no impedance. Give it some, or use a switch between its buses."
        )
    for k, control in net.controller[net.controller.in_service.astype(bool)].object.items():
        if getattr(control, "data_source", None) is not None:
            raise InputError(
                f"controller {k} follows a time series, which is not read. Take it out of service, and pass the loads' "
                "shape as load_shape."
            )


def run_options(net: Any) -> dict[str, Any]:
    """For `runpp`. A generator that holds a voltage does so only within its limits of reactive power."""
    limits = net.gen.reindex(columns=["min_q_mvar", "max_q_mvar"])[net.gen.in_service.astype(bool)]
    return {
        # pandapower compiles anew in every process, which takes longer than it saves on a feeder.
        "numba": False,
        "max_iteration": 50,
        "enforce_q_lims": bool(limits.notna().any(axis=None)),
    }


def _load(path: Path) -> Any:
    try:
        net = pandapower.from_json_string(path.read_text(encoding="utf-8-sig"), convert=True)
    except Exception as error:  # pandapower raises all kinds, warnings among them
        raise InputError(f"pandapower cannot read {path}: {error}. Save the network with pandapower.to_json.") from None
    if not isinstance(net, pandapower.pandapowerNet):
        raise InputError(f"{path} holds no pandapower network. Save the network with pandapower.to_json.")
    return net


def _names(table: pd.DataFrame, prefix: str) -> dict[int, str]:
    """Rows go by their names if all have one of their own, and otherwise by index."""
    names = ["" if pd.isna(name) else str(name).strip() for name in table.name]
    if not all(names) or len({name.lower() for name in names}) < len(names):
        names = [
            name if prefix and name.lower().startswith("pump_") else f"{prefix}{k}"
            for k, name in zip(table.index, names)
        ]
    return dict(zip(map(int, table.index), names))


def _elements(net: Any, table: str) -> Iterator[tuple[int, str]]:
    for k, name in _names(net[table], f"{table}_").items():
        if net[table].in_service[k] and not (table == "gen" and net.gen.slack[k]):
            yield k, name


def _edges(net: Any) -> Iterator[tuple[int, int]]:
    ends = (("line", "from", "to"), ("impedance", "from", "to"), ("trafo", "hv", "lv"))
    for table, one, other in (*ends, ("trafo3w", "hv", "mv"), ("trafo3w", "hv", "lv")):
        rows = net[table][net[table].in_service.astype(bool)]
        yield from zip(rows[f"{one}_bus"], rows[f"{other}_bus"])
    couplers = net.switch[(net.switch.et == "b") & net.switch.closed.astype(bool)]
    yield from zip(couplers.bus, couplers.element)


def _coordinates(net: Any) -> Iterator[tuple[int, tuple[float, float]]]:
    for bus, geo in net.bus.get("geo", {}).items():
        if isinstance(geo, str) and (point := json.loads(geo)):
            yield bus, (float(point["coordinates"][0]), float(point["coordinates"][1]))


def _digest(net: Any) -> str:
    """A hash of the input tables, whatever has been solved since."""
    digest = hashlib.sha256()
    for name in sorted(net):
        if isinstance(net[name], pd.DataFrame) and len(net[name]) and not name.startswith(("res_", "_")):
            table = net[name].drop(columns="object", errors="ignore").sort_index(axis=1)
            digest.update(name.encode() + table.to_csv(float_format="%.10g", lineterminator="\n").encode())
    return digest.hexdigest()[:16]
