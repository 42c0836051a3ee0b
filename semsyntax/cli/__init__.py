"""The command line: `semsyntax fit MODEL_FILE DATA_FILE`."""

from semsyntax.cli.program import main

__all__ = ["main"]
