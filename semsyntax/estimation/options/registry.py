"""From a request to its model type, built in or a plugin, and to the model features that go with any type."""

import pkgutil
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from semsyntax.common.errors import SpecificationError
from semsyntax.data.sample import GroupSample
from semsyntax.estimation.model_type import PLUGIN_MODEL_TYPES, ModelType, Request
from semsyntax.estimation.options.combinations import FEATURES, with_features
from semsyntax.spec.blocks import Block
from semsyntax.spec.rules import Rules
from semsyntax.syntax.statements import Statement


class ModelFeature(Rules):
    """Rules that the model text or an option asks for, whatever the type of data: exploratory factors, say."""

    def __init__(self, request: Request) -> None:
        """Keep what the rules need of the request, but not the data."""

    def blocks(self, blocks: Sequence[Block]) -> Sequence[Block]:
        """The blocks, with the roles that this feature gives to their variables."""
        return blocks

    def rules(self, groups: Sequence[GroupSample]) -> Rules:
        """The feature itself, unless its rules depend on the samples."""
        return self


def _built_in(table: str) -> Any:
    """The models stand above this package. They are imported by name, so that a worker process has them too."""
    return pkgutil.resolve_name(f"semsyntax.models.builtin:{table}")


def _built_in_types() -> dict[str, type[ModelType]]:
    return {feature: pkgutil.resolve_name(path) for feature, path in _built_in("MODEL_TYPES").items()}


def known_model_types() -> list[type[ModelType]]:
    return [*_built_in_types().values(), *PLUGIN_MODEL_TYPES]


def register_kind(kind: type[ModelType], *, replace: bool = False) -> None:
    """Make a model type available to `cfa`, `sem` and the like.

    The manual's page "Adding a model type" has a whole example.

    Args:
        kind: A subclass of `plugins.LikelihoodKind`. It fits every request that its `claims` accepts.
        replace: Whether it may take the place of a model type of the same name.

    Raises:
        SpecificationError: If it is no such class, or its name is taken.

    Examples:
        >>> class Student(ss.plugins.LikelihoodKind):
        ...     name = "multivariate t"
        ...     options = ("t_df",)
        ...
        ...     @classmethod
        ...     def claims(cls, request):
        ...         return "t_df" in request.options
        ...
        ...     def loss(self, model, samples): ...
        >>> ss.register_kind(Student)
    """
    if not (isinstance(kind, type) and issubclass(kind, ModelType)) or kind.name == ModelType.name:
        raise SpecificationError(
            f"register_kind takes a subclass of ss.plugins.LikelihoodKind that has a name of its own, not {kind!r}."
        )
    if not replace and any(kind.name == other.name for other in _built_in_types().values()):
        raise SpecificationError(f"The model type '{kind.name}' exists already. Pass replace=True to replace it.")
    PLUGIN_MODEL_TYPES.add(kind.name, kind, replace)


def recognized(request: Request) -> Request:
    """The request with its features. A plugin that replaces a built-in model type replaces that feature too."""
    request = with_features(request)
    if "plugin" not in request.features:
        return request
    plugins = {model_type.name for model_type in PLUGIN_MODEL_TYPES if model_type.claims(request)}
    replaced = {feature for feature, model_type in _built_in_types().items() if model_type.name in plugins}
    return replace(request, features=request.features - replaced)


def model_type_for(request: Request) -> ModelType:
    """The model type that serves a `recognized` request."""
    if "plugin" in request.features:
        return next(model_type(request) for model_type in PLUGIN_MODEL_TYPES if model_type.claims(request))
    paths = (path for feature, path in _built_in("MODEL_TYPES").items() if feature in request.features)
    model_type: type[ModelType] = next(map(pkgutil.resolve_name, paths), ModelType)
    return model_type(request)


def model_features_for(request: Request) -> tuple[ModelFeature, ...]:
    asked = request.features | (request.options.keys() - FEATURES.keys())
    paths = (path for path, names in _built_in("MODEL_FEATURES").items() if not asked.isdisjoint(names))
    return tuple(pkgutil.resolve_name(path)(request) for path in paths)


def rules_of_population(statements: Sequence[Statement]) -> tuple[Rules, ...]:
    """Those by which model text is read when there are no data, to simulate some."""
    rules: tuple[Rules, ...] = pkgutil.resolve_name(_built_in("POPULATION_RULES"))(statements)
    return rules
