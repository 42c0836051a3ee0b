"""The path diagram of Bollen's (1989) model of industrialization and political democracy.

Usage: python diagram.py [PATH]. PATH is a folder for democracy.svg, by default the current one,
or a file whose name ends in .svg, .png, .pdf or .dot.
"""

import sys
from pathlib import Path

import semsyntax as ss

MODEL = """
    ind60 =~ x1 + x2 + x3
    dem60 =~ y1 + y2 + y3 + y4
    dem65 =~ y5 + y6 + y7 + y8

    dem60 ~ ind60
    dem65 ~ ind60 + dem60

    y1 ~~ y5
    y2 ~~ y4 + y6
    y3 ~~ y7
    y4 ~~ y8
    y6 ~~ y8
"""
NAMES = {"ind60": "Industry\n1960", "dem60": "Democracy\n1960", "dem65": "Democracy\n1965"}


def main(target: Path) -> None:
    path = target / "democracy.svg" if target.is_dir() else target
    fit = ss.sem(MODEL, ss.datasets.political_democracy())
    fit.diagram(standardized=True, names=NAMES).save(path)
    print(f"Wrote {path}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "."))
