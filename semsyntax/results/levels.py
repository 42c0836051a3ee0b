"""The results that only a model with levels has. Its kind registers its own version of each."""

from collections.abc import Sequence
from typing import Any, NoReturn

import pandas as pd

from semsyntax.common.errors import SpecificationError
from semsyntax.common.wording import fold, listing
from semsyntax.engine.dispatch import by_kind
from semsyntax.engine.fitted import FittedModel

_LEVELS = {"1": 1, "within": 1, "2": 2, "between": 2}


def read_level(fitted: FittedModel, level: object) -> int:
    """1 or 2, from that number or its name."""
    if fitted.table.blocks[0].level is None:
        _refuse("level=")
    if fold(level) not in _LEVELS:
        raise SpecificationError(f"level must be 1 ('within') or 2 ('between'), not {level!r}.")
    return _LEVELS[fold(level)]


@by_kind
def intraclass_correlations(fitted: FittedModel) -> pd.DataFrame:
    _refuse("fit.icc()")


@by_kind
def cluster_scores(fitted: FittedModel, data: Any, method: object) -> pd.DataFrame:
    _refuse("level=")


@by_kind
def level_measures(fitted: FittedModel, level: int) -> dict[str, float]:
    """All fit measures of one level."""
    _refuse("level=")


def named_level_measures(fitted: FittedModel, level: int, names: Sequence[str]) -> pd.Series:
    found = fitted.cached(level_measures, level)
    wanted = [fold(name) for name in names]
    if wanted in ([], ["all"]):
        wanted = list(found)
    for name in wanted:
        if name not in found:
            raise SpecificationError(f"There is no '{name}' for one level. Its measures are {listing(found, most=40)}.")
    return pd.Series({name: found[name] for name in wanted}, dtype=float)


def _refuse(what: str) -> NoReturn:
    raise SpecificationError(f"{what} is for a two-level model, which has level: blocks and cluster=.")
