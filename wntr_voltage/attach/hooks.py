"""Everything that importing the plugin changes in WNTR, which has no plugin registry."""

import functools
import json
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import wntr
from wntr.epanet.io import InpFile, _EpanetRule
from wntr.network import Tank, WaterNetworkModel

from ..errors import InputError
from ..io.atomic import write_atomically
from ..io.inp.control_writer import mend_times, times_to_mend
from ..power.reference import folder_of
from ..settings import FORMULATIONS, choice
from . import metadata, rules
from .block import MARK

Function = Callable[..., Any]


class _AddVoltageSupport:
    """The method, with its own signature and help, imported on first use."""

    def __get__(self, wn: WaterNetworkModel | None, owner: type) -> Any:
        from ..support import add_voltage_support

        return add_voltage_support if wn is None else add_voltage_support.__get__(wn, owner)


def _support(wn: WaterNetworkModel) -> Any:
    """The model's voltage support, or None. Set it to None to remove it."""
    support = getattr(wn, "_voltage_support", None)
    if support is None and (unread := getattr(wn, "_voltage_unread", None)) is not None:
        raise InputError(unread.message)
    return support


def _remove_support(wn: WaterNetworkModel, value: None = None) -> None:
    if value is not None:
        raise InputError("voltage_support can only be set to None; call wn.add_voltage_support(feeder) to add one.")
    vars(wn).pop("_voltage_support", None)
    vars(wn).pop("_voltage_unread", None)


def _formulation(tank: Tank) -> str:
    """How the tank meets the network: "floating", "valve" (an outlet valve) or "booster" (an outlet pump)."""
    return vars(tank).get("formulation", FORMULATIONS[0])


def _set_formulation(tank: Tank, value: str) -> None:
    # Stored under its public name, where WNTR without the plugin keeps it too.
    vars(tank)["formulation"] = choice(f"The formulation of tank {tank.name!r}", value, FORMULATIONS)


def _tank_to_dict(original: Function, tank: Tank) -> dict[str, Any]:
    data = original(tank)
    if data["formulation"] == FORMULATIONS[0]:
        del data["formulation"]
    return data


def _has_metadata(path: Any) -> bool:
    is_file = isinstance(path, str | os.PathLike) and os.path.isfile(path)
    return is_file and f'"{MARK} v'.encode() in Path(path).read_bytes().replace(b"\0", b"")


def _read_inp(original: Function, inp: InpFile, inp_files: Any, wn: WaterNetworkModel | None = None) -> Any:
    wn = WaterNetworkModel() if wn is None else wn
    was_empty = not wn.num_nodes
    try:
        original(inp, inp_files, wn)
    except Exception:
        if not (was_empty and _has_metadata(inp_files)):
            raise
    else:
        metadata.restore_from_labels(wn, folder_of(inp_files[0] if isinstance(inp_files, list) else inp_files))
        return wn
    # A file of ours that EPANET 2.3 or an editor has saved since, in a form that WNTR's reader refuses.
    from .reader import read_into

    wn.__init__()
    inp.__init__()
    inp.mass_units = read_into(wn, inp_files)._inpfile.mass_units
    return wn


def _write_inp(original: Function, inp: InpFile, filename: Any, wn: Any, *args: Any, **options: Any) -> None:
    is_model = isinstance(wn, WaterNetworkModel)
    lines = metadata.block_of(wn, folder_of(filename), metadata.formulations(wn), as_solved=True) if is_model else []
    times = times_to_mend(wn) if getattr(wn, "_read_as_epanet", False) else {}
    if not lines and not times:
        original(inp, filename, wn, *args, **options)
        return
    with tempfile.TemporaryDirectory(prefix="wntr_voltage_") as folder:
        draft = Path(folder, "model.inp")
        original(inp, str(draft), wn, *args, **options)
        text = mend_times(draft.read_bytes().decode(), times)
    end = text.index("\n\n", text.rindex("\n[LABELS]\n"))
    labels = "".join(f"\n {label}" for label in metadata.as_labels(wn, lines)) if lines else ""
    write_atomically(filename, text[:end] + labels + text[end:])


def _to_dict(original: Function, wn: WaterNetworkModel) -> dict[str, Any]:
    data = original(wn)
    if lines := metadata.block_of(wn, None, {}):
        data["options"]["user"][MARK] = lines
    return data


def _from_dict(original: Function, d: dict[str, Any], append: Any = None, *, folder: str | None = None) -> Any:
    wn = original(d, append)
    for node in d.get("nodes", ()):
        if node["node_type"] == "Tank" and isinstance(node.get("formulation"), str):
            wn.get_node(node["name"]).formulation = node["formulation"]
    if lines := vars(wn.options.user).pop(MARK, None):
        metadata.restore(wn, list(map(str, lines)) if isinstance(lines, list) else [str(lines)], folder)
    return wn


def _write_json(original: Function, wn: WaterNetworkModel, path_or_buf: Any, **options: Any) -> None:
    lines = metadata.block_of(wn, folder_of(path_or_buf), {})
    if not lines:
        original(wn, path_or_buf, **options)
        return
    data = wn.to_dict()
    data["options"]["user"][MARK] = lines
    if isinstance(path_or_buf, str | os.PathLike):
        write_atomically(path_or_buf, json.dumps(data, **options))
    else:
        json.dump(data, path_or_buf, **options)


def _read_json(_: Function, path_or_buf: Any, append: Any = None, **options: Any) -> Any:
    if isinstance(path_or_buf, str | os.PathLike):
        with open(path_or_buf) as file:
            data = json.load(file, **options)
    else:
        data = json.load(path_or_buf, **options)
    return wntr.network.io.from_dict(data, append, folder=folder_of(path_or_buf))


def _wrap(name: str, hook: Function, *owners: Any) -> None:
    original = getattr(owners[0], name)

    @functools.wraps(original)
    def wrapped(*args: Any, **options: Any) -> Any:
        return hook(original, *args, **options)

    for owner in owners:
        setattr(owner, name, wrapped)


def install() -> None:
    """Add the method and the properties, and wrap the readers and writers. A second call does nothing."""
    if "voltage_support" in vars(WaterNetworkModel):
        return
    WaterNetworkModel.add_voltage_support = _AddVoltageSupport()
    WaterNetworkModel.voltage_support = property(_support, _remove_support, _remove_support)
    Tank.formulation = property(_formulation, _set_formulation)
    _wrap("to_dict", _tank_to_dict, Tank)
    _wrap("read", _read_inp, InpFile)
    _wrap("write", _write_inp, InpFile)
    _wrap("generate_control", rules.read_rule, _EpanetRule)
    _wrap("add_control_condition", rules.write_premise, _EpanetRule)
    _wrap("to_dict", _to_dict, wntr.network.io, wntr.network)
    _wrap("from_dict", _from_dict, wntr.network.io, wntr.network)
    _wrap("write_json", _write_json, wntr.network.io, wntr.network)
    _wrap("read_json", _read_json, wntr.network.io, wntr.network)
