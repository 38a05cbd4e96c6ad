"""Compiled code: its cache on disk, running without it, and the operations that it knows."""

import runpy

import numba
import pytest

TINY = """
from wntr_voltage.water.compiled import compiled

@compiled
def double(x):
    return 2 * x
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
