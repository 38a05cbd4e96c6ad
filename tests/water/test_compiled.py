"""Compiled code: its cache on disk, running without it, and the operations that it knows."""

import os
import runpy
import subprocess
import sys

import casadi as ca
import numba
import numpy as np
import pytest

from wntr_voltage.water.tape import Tape

TINY = """
from wntr_voltage.water.compiled import compiled

@compiled
def double(x):
    return 2 * x
"""
SMALL_SOLVE = """
import wntr
import wntr_voltage as wv

wn = wv.read_inpfile(wntr.library.model_library.get_filepath("Net1"))
cost = wn.add_voltage_support(horizon=7200).solve().cost
"""
OUT_OF_RANGE = """
import casadi as ca
import numpy as np
from wntr_voltage.water.tape import Tape

x = ca.SX.sym("x")
values = Tape([x], [ca.exp(x), ca.log(x), ca.sqrt(x), 1 / x, x**1.852])(np.array([-1.0, 0.0, 1000.0]))
"""


def zero_the_machine_code(data):
    """The file is still a good pickle. The cache holds the code as an object file: ELF, Mach-O or COFF."""
    start = next(data.index(magic) for magic in (b"\x7fELF", b"\xcf\xfa\xed\xfe", b".text") if magic in data)
    return data[:start] + bytes(512) + data[start + 512 :]


DAMAGE = {
    "empty": lambda data: b"",
    "truncated": lambda data: data[: len(data) // 2],
    "garbage": lambda data: b"not a cache" * 20,
}


@pytest.mark.parametrize(
    ("suffix", "damage"),
    [pytest.param(suffix, DAMAGE[name], id=f"{name} {suffix}") for suffix in ("nbi", "nbc") for name in DAMAGE]
    + [pytest.param("nbc", zero_the_machine_code, id="zeroed machine code")],
)
def test_a_damaged_cache_is_rebuilt(tmp_path, monkeypatch, suffix, damage):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "tiny.py").write_text(TINY)

    def loads_from_the_cache():
        double = runpy.run_path(str(tmp_path / "tiny.py"), run_name=__name__)["double"]
        assert double(21) == 42
        return bool(double.stats.cache_hits)

    assert not loads_from_the_cache()
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    assert not loads_from_the_cache()
    assert loads_from_the_cache()


@pytest.mark.slow
def test_without_the_compiler_the_numbers_are_the_same_and_nothing_warns(tmp_path):
    script = SMALL_SOLVE + OUT_OF_RANGE
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", f"{script}\nprint(cost, *values.ravel())"]
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    printed = subprocess.run(command, env=environment, cwd=tmp_path, stdout=subprocess.PIPE, check=True).stdout
    cost, *values = map(float, printed.split())
    with_compiler = {}
    exec(script, with_compiler)
    assert cost > 0
    assert cost == pytest.approx(with_compiler["cost"], rel=1e-6)
    np.testing.assert_allclose(values, with_compiler["values"].ravel())


def test_an_operation_that_the_tape_lacks_is_named():
    x = ca.SX.sym("x")
    with pytest.raises(NotImplementedError, match="OP_TANH"):
        Tape([x], [ca.tanh(x)])
