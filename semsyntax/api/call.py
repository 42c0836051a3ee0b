"""The call that made a fit, kept so that it can be made again with changes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from semsyntax.common.errors import DataError, SpecificationError
from semsyntax.common.wording import fold
from semsyntax.data.columns import COPIES_ON_WRITE, as_frame
from semsyntax.estimation.fitted import FittedModel
from semsyntax.estimation.options.reading import TRANSLATED, in_our_terms, read_options, selects_default
from semsyntax.estimation.options.table import FitOptions
from semsyntax.estimation.pipeline import SUMMARY_OPTIONS, estimate
from semsyntax.syntax.parser import parse
from semsyntax.syntax.statements import Relation


class UpdateOptions(FitOptions, total=False):
    sam_method: str | None
    mm_list: Sequence[str | Sequence[str]] | Mapping[str, str | Sequence[str]] | None


@dataclass(frozen=True, eq=False)
class Call:
    model: str
    data: Any
    options: Mapping[str, Any]
    """Each in its canonical form."""
    defaults: Mapping[str, Any]
    """Those of the function that was called."""
    estimate: Callable[..., FittedModel] = estimate
    """A function of the statements, the data and the options."""
    arguments: Mapping[str, Any] = field(default_factory=dict)
    """Further keywords of `estimate`, such as `sam_method`. None selects the default."""

    def __post_init__(self) -> None:
        # The caller may go on to edit a matrix or a list that was passed.
        object.__setattr__(self, "options", _copied(dict(self.options)))
        object.__setattr__(self, "arguments", _copied(dict(self.arguments)))

    def fitted(self) -> FittedModel:
        arguments = {name: value for name, value in self.arguments.items() if value is not None}
        return self.estimate(parse(self.model), self.data, {**self.defaults, **self.options}, **arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        """A stored fit holds no column that its model does not use."""
        return Call, (self.model, None, self.options, self.defaults, self.estimate, self.arguments)

    def __deepcopy__(self, memo: object) -> "Call":
        """A call never changes, so the copies of a fit share it, with its data."""
        return self

    def updated(self, add: str | None, model: str | None, data: Any, given: Mapping[str, Any]) -> "Call":
        arguments = {name: given.get(name, value) for name, value in self.arguments.items()}
        given = {name: value for name, value in given.items() if name not in arguments}
        dropped = {name for name, value in given.items() if selects_default(name, value)}
        for name in TRANSLATED.intersection(map(fold, given)):
            # gamma_unbiased=False undoes gamma="unbiased", but no other choice of gamma.
            replaced = in_our_terms(name, True)
            dropped.update(key for key, value in replaced.items() if key != "gamma" or self.options.get(key) == value)
        if data is not None:
            dropped.update(SUMMARY_OPTIONS)
        options = {name: value for name, value in self.options.items() if name not in dropped}
        options.update(read_options(given))
        data = snapshot(data)
        if data is None and "sample_cov" not in options:
            data = self.data
            if data is None:
                raise DataError("This fit does not hold its data, as a pickled one does not. Pass data=.")
        text = self.model if model is None else model
        if add is not None:
            text = _extended(text, add)
        return replace(self, model=text, data=data, options=options, arguments=arguments)


def snapshot(data: Any) -> pd.DataFrame | None:
    """The data as a frame that the caller's later edits do not affect. pandas 3 copies values only on a change."""
    if data is None:
        return None
    return as_frame(data).copy(deep=not COPIES_ON_WRITE)


def _copied(value: Any) -> Any:
    """A copy of containers and arrays. Other objects, such as a user's estimator, are kept as they are."""
    if isinstance(value, np.ndarray | pd.DataFrame | pd.Series):
        return value.copy()
    if isinstance(value, Mapping):
        return {key: _copied(entry) for key, entry in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(_copied, value))
    return value


def _extended(model: str, add: str) -> str:
    """Without headings of their own, the added lines would fall into whichever block happens to be last."""
    needed = {keyword for keywords in _headings(model) for keyword in keywords}
    if any(not needed <= keywords for keywords in _headings(add)):
        example = "".join(f"{keyword}: ...; " for keyword in sorted(needed))
        raise SpecificationError(
            "The model has group: or level: blocks, so add does not say where its lines belong. Pass the whole new "
            f"text as model=, or start add with the heading of their block, as in '{example}y1 ~~ y2'."
        )
    return f"{model}\n{add}"


def _headings(text: str) -> list[set[str]]:
    """For each relation, the keywords of the headings above it."""
    relations = [statement for statement in parse(text) if isinstance(statement, Relation)]
    labels = [{"group": relation.block, "level": relation.level} for relation in relations]
    return [{keyword for keyword, label in entry.items() if label is not None} for entry in labels]
