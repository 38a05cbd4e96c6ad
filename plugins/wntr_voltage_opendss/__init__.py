"""The OpenDSS back end of wntr_voltage. OpenDSS itself is loaded when a feeder is first read or solved."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from wntr_voltage.power.circuit import Circuit, Engine, Node, Referee, Terminal

from .environment import load_library


def accepts(source: Any) -> bool:
    """Whether `source` is the path of an OpenDSS script."""
    return isinstance(source, Path) and source.suffix.lower() in (".dss", ".txt", "")


def read(source: Path) -> Circuit:
    """Run the script in OpenDSS and describe the circuit that it leaves."""
    load_library()
    from .describe import describe

    return describe(source)


def referee(circuit: Circuit, pumps: Sequence[Terminal], watched: Sequence[Node]) -> Referee:
    """The same by plain OpenDSS commands, for validation."""
    load_library()
    from .plain import OpenDSSReferee

    return OpenDSSReferee(circuit, pumps, watched)


def start(circuit: Circuit, pumps: Sequence[Terminal], watched: Sequence[Node]) -> Engine:
    """OpenDSS's AC power flow of the circuit."""
    load_library()
    from .engine import OpenDSSEngine

    return OpenDSSEngine(circuit, pumps, watched)
