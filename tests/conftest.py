"""The plugin must be imported before a test takes a reader or writer from WNTR by name."""

import wntr_voltage  # noqa: F401
