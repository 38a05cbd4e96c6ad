"""Load the OpenDSS library so that it survives later changes to the environment.

Its Free Pascal runtime keeps the address that `environ` had when it was loaded, and reads it at the first call from
each new thread. glibc frees that array when a variable is added, as Dask does. It never frees one that is not its own.
"""

import ctypes
import sys
from importlib import import_module


def load_library() -> None:
    if sys.platform == "linux" and "dss_python_backend" not in sys.modules:
        libc = ctypes.CDLL(None)
        libc.malloc.restype = ctypes.c_void_p
        environ = ctypes.c_void_p.in_dll(libc, "environ")
        entries, count = ctypes.cast(environ, ctypes.POINTER(ctypes.c_void_p)), 0
        while entries[count]:
            count += 1
        size = (count + 1) * ctypes.sizeof(ctypes.c_void_p)
        environ.value = ctypes.memmove(libc.malloc(size), environ, size)
    import_module("dss_python_backend")
