"""The command `semsyntax`, and `python -m semsyntax`."""

import gc
import sys


def run() -> int:
    # Imports leave next to no garbage, and looking for it takes a good part of a short run.
    gc.disable()
    from semsyntax.api.cli import main

    gc.freeze()
    gc.enable()
    return main()


if __name__ == "__main__":
    sys.exit(run())
