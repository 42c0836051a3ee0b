"""The call that made a fit, kept so that it can be made again with changes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from semsyntax.common.errors import DataError, SpecificationError
from semsyntax.engine.fitted import FittedModel
from semsyntax.engine.pipeline import estimate
from semsyntax.options.reading import read_options, selects_default
from semsyntax.syntax.parser import parse
from semsyntax.syntax.statements import Relation, Statement

_SUMMARIES = ("sample_cov", "sample_nobs", "sample_mean", "sample_kurtosis")


@dataclass(frozen=True, eq=False)
class Call:
    model: str
    data: Any
    options: Mapping[str, Any]
    """Each in its canonical form."""
    defaults: Mapping[str, Any]
    """Those of the function that was called."""
    estimate: Callable[[Sequence[Statement], Any, Mapping[str, Any]], FittedModel] = estimate

    def fitted(self) -> FittedModel:
        return self.estimate(parse(self.model), self.data, {**self.defaults, **self.options})

    def __reduce__(self) -> tuple[Any, ...]:
        """A stored fit holds no column that its model does not use."""
        return Call, (self.model, None, self.options, self.defaults, self.estimate)

    def updated(self, add: str | None, model: str | None, data: Any, given: Mapping[str, Any]) -> "Call":
        dropped = {name for name, value in given.items() if selects_default(name, value)}
        if data is not None:
            dropped.update(_SUMMARIES)
        options = {name: value for name, value in self.options.items() if name not in dropped}
        options.update(read_options(given))
        if data is None and "sample_cov" not in options:
            data = self.data
            if data is None:
                raise DataError("This fit does not hold its data, as a pickled one does not. Pass data=.")
        text = self.model if model is None else model
        if add is not None:
            text = _extended(text, add)
        return replace(self, model=text, data=snapshot(data), options=options)


def snapshot(data: Any) -> Any:
    """It copies no values: pandas 3 does that when the caller changes them."""
    return data.copy(deep=False) if isinstance(data, pd.DataFrame) else data


def _extended(model: str, add: str) -> str:
    relations = [statement for statement in parse(add) if isinstance(statement, Relation)]
    has_headings = any(isinstance(s, Relation) and (s.block, s.level) != (None, None) for s in parse(model))
    if relations and has_headings:
        raise SpecificationError(
            "The model has group: or level: blocks, so add does not say where its lines belong. Pass the whole new "
            "text as model=."
        )
    return f"{model}\n{add}"
