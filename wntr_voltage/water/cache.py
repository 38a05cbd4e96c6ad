"""Numba's cache on disk, made to survive damage. Numba's own raises on a broken file, or runs the code in it."""

import hashlib
import pickle
from typing import Any

from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.serialize import dumps


class _WithChecksum(CompileResultCacheImpl):
    """Damaged machine code can be a good pickle, and would crash the process."""

    def reduce(self, cres: Any) -> tuple[bytes, bytes]:
        data = dumps(super().reduce(cres))
        return hashlib.sha256(data).digest(), data

    def rebuild(self, target_context: Any, payload: tuple[bytes, bytes]) -> Any:
        checksum, data = payload
        if hashlib.sha256(data).digest() != checksum:
            raise ValueError("The compiled code does not match its checksum.")
        return super().rebuild(target_context, pickle.loads(data))


class RebuildingCache(FunctionCache):
    """What cannot be loaded is a miss, so Numba compiles it and saves it again."""

    _impl_class = _WithChecksum

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # Unpickling damaged bytes can raise an error of any class.
            # Saving reads the index first, so it must be replaced by an empty one.
            self.flush()
            return None
