"""Runs .inp files in EPANET 2.2 and 2.3 through their C libraries, with none of the package's code."""

import ctypes
import functools
import importlib.util
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import wntr

FOOT = 0.3048
# EPANET's flow units, in its order, per cubic foot a second.
PER_CFS = (1.0, 448.831, 0.64632, 0.5382, 1.9837, 28.317, 1699.0, 2.4466, 101.94, 2446.6, 0.028317)


class Refused(Exception):
    """EPANET does not open or run the file."""


@dataclass
class Run:
    """Every solved instant, in SI units, with columns in order of name."""

    times: list[int]
    nodes: list[str]
    links: list[str]
    head: np.ndarray
    flow: np.ndarray
    power_kw: np.ndarray
    clock_start: int


def package_folder(name):
    return Path(importlib.util.find_spec(name).origin).parent


def shipped_files():
    return sorted(path for name in ("wntr", "epyt") for path in package_folder(name).rglob("*.inp"))


@functools.cache
def library(version):
    if version == 2.2:
        return wntr.epanet.toolkit.ENepanet(version=2.2).ENlib
    name = {"win32": "win/epanet2.dll", "darwin": "mac/libepanet2.dylib"}.get(sys.platform, "glnx/libepanet2.so")
    return ctypes.CDLL(str(package_folder("epyt") / "libraries" / name))


def run(source, version=2.3, until=None, save_as=None):
    """Run a path, text or bytes, for at most `until` seconds; `save_as` also has EPANET write the model."""
    content = source.read_bytes() if isinstance(source, Path) else source
    lib, project = library(version), ctypes.c_void_p()

    def call(function, *arguments):
        if (code := getattr(lib, function)(project, *arguments)) > 100:
            raise Refused(f"error {code} in {function}")

    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, name) for name in ("a.inp", "a.rpt", "a.out")]
        files[0].write_bytes(content.encode() if isinstance(content, str) else content)
        lib.EN_createproject(ctypes.byref(project))
        try:
            call("EN_open", *map(bytes, files))
            if save_as is not None:
                call("EN_saveinpfile", bytes(save_as))
            return _step(call, until)
        finally:
            lib.EN_close(project)
            lib.EN_deleteproject(project)


def _step(call, until):
    def get(kind, function, *arguments):
        value = kind()
        call(function, *arguments, ctypes.byref(value))
        return value.value

    def names(function, code):
        found, text = {}, ctypes.create_string_buffer(64)
        for index in range(1, get(ctypes.c_int, "EN_getcount", code) + 1):
            call(function, index, text)
            found[text.value.decode("latin-1")] = index
        return dict(sorted(found.items()))

    nodes, links = names("EN_getnodeid", 0), names("EN_getlinkid", 2)
    units = get(ctypes.c_int, "EN_getflowunits")
    times, head, flow, power = [], [], [], []
    call("EN_openH")
    try:
        call("EN_initH", 0)
        while True:
            times.append(get(ctypes.c_long, "EN_runH"))
            head.append([get(ctypes.c_double, "EN_getnodevalue", k, 10) for k in nodes.values()])
            flow.append([get(ctypes.c_double, "EN_getlinkvalue", k, 8) for k in links.values()])
            power.append([get(ctypes.c_double, "EN_getlinkvalue", k, 13) for k in links.values()])
            if not get(ctypes.c_long, "EN_nextH") or (until is not None and times[-1] >= until):
                break
    finally:
        call("EN_closeH")
    heads, flows = np.array(head) * (FOOT if units < 5 else 1), np.array(flow) * FOOT**3 / PER_CFS[units]
    return Run(
        times, list(nodes), list(links), heads, flows, np.array(power), get(ctypes.c_long, "EN_gettimeparam", 10)
    )


def assert_same_run(one, other, head=1e-6, flow=1e-8):
    assert one.times == other.times
    assert one.clock_start == other.clock_start
    np.testing.assert_allclose(one.head, other.head, rtol=0, atol=head)
    np.testing.assert_allclose(one.flow, other.flow, rtol=0, atol=flow)
