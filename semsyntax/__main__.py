"""`python -m semsyntax`."""

import sys

from semsyntax.cli import main

if __name__ == "__main__":
    sys.exit(main())
