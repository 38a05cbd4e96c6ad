"""The pandapower back end of wntr_voltage. pandapower itself is loaded when a network is first read or solved."""

from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from wntr_voltage.errors import InputError
from wntr_voltage.power.circuit import Circuit, Engine, Node, Referee, Terminal


def accepts(source: Any) -> bool:
    """Whether `source` is a pandapower network, or the path of a JSON file."""
    if isinstance(source, Path):
        return source.suffix.lower() == ".json"
    return any(kind.__name__ == "pandapowerNet" for kind in type(source).__mro__)


def read(source: Any) -> Circuit:
    """Describe the network, which is left as it is."""
    _require()
    from .describe import describe

    return describe(source)


def referee(circuit: Circuit, pumps: Sequence[Terminal], watched: Sequence[Node]) -> Referee:
    """The same by plain calls of `runpp`, for validation."""
    from .plain import PandapowerReferee

    return PandapowerReferee(circuit, pumps, watched)


def start(circuit: Circuit, pumps: Sequence[Terminal], watched: Sequence[Node]) -> Engine:
    """pandapower's balanced AC power flow of the network."""
    _require()
    from .engine import PandapowerEngine

    return PandapowerEngine(circuit, pumps, watched)


def _require() -> None:
    if find_spec("pandapower") is None:
        raise InputError("A pandapower feeder needs pandapower: pip install 'wntr_voltage[pandapower]'.")
