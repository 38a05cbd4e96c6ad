"""Loops that Numba compiles on first use, and keeps on disk. A steady state is too small a job for NumPy."""

import hashlib
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from .cache import RebuildingCache

_Function = TypeVar("_Function", bound=Callable[..., Any])
# Numba renews a cached function only when its own file changes, though others' code is compiled into it.
_SOURCES = hashlib.sha256(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py"))))).hexdigest()[:12]
_COMPILING = event.TimingListener()
event.register("numba:compiler_lock", _COMPILING)


def compiled(function: _Function) -> _Function:
    """For a function that Python calls. Its arrays must be contiguous, or it is compiled once more."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        # For debugging. Compiled code gives inf and nan without a warning.
        return np.errstate(all="ignore")(function)
    function.__qualname__ += f"_{_SOURCES}"
    machine_code = numba.njit(nogil=True, error_model="numpy")(function)
    try:
        machine_code._cache = RebuildingCache(function)  # type: ignore[attr-defined]
    except RuntimeError:
        warnings.warn("No folder can keep compiled code, so each run starts slowly; set NUMBA_CACHE_DIR.", stacklevel=1)
    return cast(_Function, machine_code)


def inner(function: _Function) -> _Function:
    """For a function that only compiled ones call."""
    unwrapped: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(_Function, numba.njit(error_model="numpy", **unwrapped)(function))


def working_time() -> float:
    """A clock that stands still while code is compiled, so that the first run has the same time limit as any other."""
    return time.monotonic() - (_COMPILING.duration if _COMPILING.done else 0.0)
