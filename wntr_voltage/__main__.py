"""``python -m wntr_voltage``, the same as ``wntr-voltage``."""

import sys

from .cli import main

if __name__ == "__main__":
    sys.exit(main())
