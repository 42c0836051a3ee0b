"""Functions of a fit for which a kind of model may have a version of its own."""

from collections.abc import Callable
from functools import update_wrapper
from typing import Concatenate, Generic, ParamSpec, TypeVar

from semsyntax.engine.fitted import FittedModel
from semsyntax.options.kind import Kind

Others = ParamSpec("Others")
Result = TypeVar("Result")


class by_kind(Generic[Others, Result]):
    """Like `functools.singledispatch`, on the kind of the fit that is the first argument.

    A kind's folder decorates its version with `@function.register(ItsKind)`, and may call `function.usual`.
    """

    def __init__(self, usual: Callable[Concatenate[FittedModel, Others], Result]) -> None:
        self.usual = usual
        self._versions: dict[type, Callable[Concatenate[FittedModel, Others], Result]] = {Kind: usual}
        update_wrapper(self, usual)

    def register(
        self, kind: type[Kind]
    ) -> Callable[
        [Callable[Concatenate[FittedModel, Others], Result]], Callable[Concatenate[FittedModel, Others], Result]
    ]:
        def add(
            version: Callable[Concatenate[FittedModel, Others], Result],
        ) -> Callable[Concatenate[FittedModel, Others], Result]:
            self._versions[kind] = version
            return version

        return add

    def __call__(self, fitted: FittedModel, /, *args: Others.args, **kwargs: Others.kwargs) -> Result:
        nearest = next(kind for kind in type(fitted.settings.kind).__mro__ if kind in self._versions)
        return self._versions[nearest](fitted, *args, **kwargs)

    def __reduce__(self) -> str:
        """By name, as a function is pickled: a fit's cache has these among its keys."""
        return self.usual.__qualname__
