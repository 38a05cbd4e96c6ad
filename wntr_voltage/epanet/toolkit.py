"""The EPANET library that EPyT ships, one project handle at a time.

EPyT's own classes share one project between instances and threads, write beside their input and exit on errors.
So only its library is used, through the thread-safe EN_* calls, on a copy of the input in a private folder.
"""

import ctypes
import functools
import importlib.util
import platform
import re
import sys
import tempfile
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from enum import IntEnum
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Floats
from ..errors import InputError, SolverError

# EPANET's parser uses strtok and its reports use ctime, neither of which is safe in threads.
_PARSER = threading.Lock()
_UNBALANCED = _RELATIVE_ERROR = _HYDRAULIC_STEP = 1
_SINGULAR = 110
# Values of Link.STATE, which tell a link that was told to close from one that the hydraulics hold shut.
CLOSED, ACTIVE, SHORT_OF_FLOW = 2, 4, 6
# A share of a tank's height. One that is less than a second's flow short of full takes water for a whole step.
_INSIDE = 2e-4


class Unsolvable(SolverError):
    """EPANET's error 110: its equations are singular, as they can be behind empty tanks. The project can restart."""


class Node(IntEnum):
    """EPANET's codes for values at nodes."""

    ELEVATION = 0
    BASE_DEMAND = 1
    TANK_LEVEL = 8
    INFLOW = 9
    HEAD = 10
    MIN_VOLUME = 18
    MIN_LEVEL = 20
    MAX_LEVEL = 21
    VOLUME = 24
    DELIVERED = 31
    FULL_DEMAND = 32


class Link(IntEnum):
    """EPANET's codes for values of links."""

    FLOW = 8
    STATUS = 11
    SETTING = 12
    POWER_KW = 13
    STATE = 16


@functools.cache
def _library() -> ctypes.CDLL:
    """Found without importing EPyT, which takes a second and changes the warning filter."""
    spec = importlib.util.find_spec("epyt")
    if spec is None or spec.origin is None:
        raise SolverError("EPyT is not installed; run 'pip install epyt'.")
    names = {"win32": "win/epanet2.dll", "darwin": "mac/libepanet2.dylib"}
    path = Path(spec.origin).parent / "libraries" / names.get(sys.platform, "glnx/libepanet2.so")
    try:
        return ctypes.CDLL(str(path))
    except OSError as error:
        raise SolverError(
            f"EPANET's library {path} cannot be loaded on this {platform.machine()} machine ({error}). EPyT ships it "
            "for x86-64 on Linux and Windows, and for Apple silicon on macOS; use a Python built for one of those."
        ) from None


def _narrow(path: Path) -> bytes:
    """The path as C's fopen takes it. On Windows that is in the system's code page, not in UTF-8."""
    if sys.platform != "win32":
        return bytes(path)
    short = ctypes.create_unicode_buffer(32768)
    ctypes.windll.kernel32.GetShortPathNameW(str(path.parent), short, len(short))
    try:
        return str(Path(short.value or path.parent, path.name)).encode("mbcs")
    except UnicodeEncodeError:
        raise InputError(
            f"EPANET cannot open files in the temporary folder {path.parent.parent}; set the environment variable TEMP "
            "to a folder whose name has only ASCII letters."
        ) from None


class Project:
    """An open EPANET project. Values are in the units of its input, and indices count from 0."""

    def __init__(self, handle: ctypes.c_void_p) -> None:
        self._handle = handle
        self._double = ctypes.c_double()
        self._long = ctypes.c_long()
        self.nodes = self._names("EN_getnodeid", 0)
        self.links = self._names("EN_getlinkid", 2)
        self._draining: dict[int, tuple[float, int]] = {}

    def call(self, function: str, *arguments: Any) -> int:
        """Call one EN_* function; an error raises, and a warning's code is returned."""
        code: int = getattr(_library(), function)(self._handle, *arguments)
        if code > 100:
            text = ctypes.create_string_buffer(256)
            _library().EN_geterror(code, text, 255)
            kind = Unsolvable if code == _SINGULAR else SolverError
            raise kind(f"EPANET failed in {function}: {text.value.decode(errors='replace')}")
        return code

    def _names(self, function: str, count_code: int) -> dict[str, int]:
        count, name = ctypes.c_int(), ctypes.create_string_buffer(64)
        self.call("EN_getcount", count_code, ctypes.byref(count))
        names = {}
        for index in range(count.value):
            self.call(function, index + 1, name)
            names[name.value.decode(errors="replace")] = index
        return names

    def restart(self) -> None:
        """Go back to time 0, with fresh flows so that no run depends on the one before."""
        self.call("EN_initH", 10)
        self._draining.clear()

    def solve(self) -> tuple[int, bool]:
        """Solve the present instant. Returns its time and whether the solution converged."""
        code = self.call("EN_runH", ctypes.byref(self._long))
        if code == _UNBALANCED:
            # A tight accuracy can be out of reach of rounding, while the flows have long settled.
            self.call("EN_getstatistic", _RELATIVE_ERROR, ctypes.byref(self._double))
            return self._long.value, self._double.value < 1e-3
        return self._long.value, True

    def restart_stalled(self, pumps: list[int], least_flow: float) -> list[int]:
        """Stop and start those of the constant-power `pumps` that are on but pass nothing; returns them.

        Once such a pump has pushed against a closed path, EPANET 2.3 leaves it at no flow even after the path
        opens. Starting it again resets its flow.
        """
        speeds = {
            pump: self.link_value(pump, Link.SETTING) for pump in pumps if self.link_value(pump, Link.FLOW) < least_flow
        }
        stalled = [pump for pump, speed in speeds.items() if speed > 0 and self.link_value(pump, Link.STATE) != CLOSED]
        for pump in stalled:
            self.set_link_value(pump, Link.SETTING, 0)
            self.set_link_value(pump, Link.SETTING, speeds[pump])
        return stalled

    def advance(self, may_empty: Iterable[int] = ()) -> int:
        """Move to the next instant. Returns the step in seconds, 0 at the end.

        EPANET rounds the time at which a tank empties. If that leaves it a drop, the tank supplies a whole further step
        from nothing. So where one of `may_empty` has less than a second's water, the step is one second.
        """
        spare = {
            tank: self.node_value(tank, Node.VOLUME) - self.node_value(tank, Node.MIN_VOLUME) for tank in may_empty
        }
        if any(0 < spare[tank] < (before - spare[tank]) / step for tank, (before, step) in self._draining.items()):
            self.call("EN_gettimeparam", _HYDRAULIC_STEP, ctypes.byref(usual := ctypes.c_long()))
            self.call("EN_settimeparam", _HYDRAULIC_STEP, ctypes.c_long(1))
            self.call("EN_nextH", ctypes.byref(self._long))
            self.call("EN_settimeparam", _HYDRAULIC_STEP, usual)
        else:
            self.call("EN_nextH", ctypes.byref(self._long))
        self._draining = {tank: (volume, self._long.value or 1) for tank, volume in spare.items()}
        return self._long.value

    def set_level(self, tank: int, level: float) -> None:
        """In mid-run, and a little inside its ends, beyond which EPANET refuses it."""
        bottom, top = (self.node_value(tank, code) for code in (Node.MIN_LEVEL, Node.MAX_LEVEL))
        inside = _INSIDE * (top - bottom)
        present = self.node_value(tank, Node.HEAD) - self.node_value(tank, Node.ELEVATION)
        if abs(level - present) > inside:
            self.set_node_value(tank, Node.TANK_LEVEL, min(max(level, bottom + inside), top - inside))

    def node_value(self, index: int, code: Node) -> float:
        self.call("EN_getnodevalue", index + 1, int(code), ctypes.byref(self._double))
        return self._double.value

    def node_values(self, code: Node) -> Floats:
        values = np.empty(len(self.nodes))
        self.call("EN_getnodevalues", int(code), ctypes.byref(ctypes.c_double.from_buffer(values.data)))
        return values

    def link_value(self, index: int, code: Link) -> float:
        self.call("EN_getlinkvalue", index + 1, int(code), ctypes.byref(self._double))
        return self._double.value

    def link_values(self, indices: Iterable[int], code: Link) -> Floats:
        return np.array([self.link_value(index, code) for index in indices], dtype=float)

    def set_link_value(self, index: int, code: Link, value: float) -> None:
        self.call("EN_setlinkvalue", index + 1, int(code), ctypes.c_double(value))

    def set_node_value(self, index: int, code: Node, value: float) -> None:
        self.call("EN_setnodevalue", index + 1, int(code), ctypes.c_double(value))


@contextmanager
def open_project(text: str) -> Iterator[Project]:
    """Open the text of an .inp file, ready to step. What EPANET refuses raises an InputError in its own words."""
    library, handle = _library(), ctypes.c_void_p()
    with tempfile.TemporaryDirectory(prefix="wntr_voltage_") as folder:
        source, report, output = (Path(folder, name) for name in ("model.inp", "model.rpt", "model.out"))
        source.write_bytes(text.encode())
        names = [_narrow(path) for path in (source, report, output)]
        with _PARSER:
            library.EN_createproject(ctypes.byref(handle))
            code = library.EN_open(handle, *names)
            if code <= 100:
                code = library.EN_openH(handle)
        try:
            if code <= 100:
                library.EN_setstatusreport(handle, 0)
                library.EN_setreport(handle, b"MESSAGES NO")
                yield Project(handle)
        finally:
            with _PARSER:
                library.EN_closeH(handle)
                library.EN_close(handle)
                library.EN_deleteproject(handle)
        if code > 100:
            errors = re.findall(r"Error \d+:.*(?:\n(?!\s*Error).*\S.*)?", report.read_text(errors="replace"))
            causes = "; ".join(" ".join(error.split()) for error in errors[:5]) or f"error {code}"
            raise InputError(f"EPANET refuses the model: {causes}")
