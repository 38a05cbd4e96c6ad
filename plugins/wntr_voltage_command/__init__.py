"""Starts ``wntr-voltage``. Importing wntr_voltage takes seconds, in which Ctrl-C would end in a traceback."""

import sys

_INTERRUPTED = 130


def main() -> int:
    try:
        from wntr_voltage.cli import main as run
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return _INTERRUPTED
    return run()
