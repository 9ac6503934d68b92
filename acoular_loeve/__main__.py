"""``python -m acoular_loeve`` is the same as ``acoular-loeve``."""

import sys

from .cli import main

if __name__ == "__main__":
    sys.exit(main())
