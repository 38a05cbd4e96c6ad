"""Set up before any test: one thread for the linear algebra, as each core has a worker, and the plugin.

The plugin must be imported before a test takes a reader or writer from WNTR by name.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import collections

import pytest

import wntr_voltage  # noqa: F401


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The cases of a test marked quick(n) are slow after the first n."""
    seen = collections.Counter()
    for item in items:
        if (quick := item.get_closest_marker("quick")) and not item.get_closest_marker("slow"):
            seen[item.path, item.originalname] += 1
            if seen[item.path, item.originalname] > quick.args[0]:
                item.add_marker(pytest.mark.slow)
