"""Set up before any test: one thread for the linear algebra, as each core has a worker, and the plugin.

The plugin must be imported before a test takes a reader or writer from WNTR by name.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import wntr_voltage  # noqa: F401
