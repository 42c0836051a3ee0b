"""The built-in kinds and devices. Each loads only for a request that shows a sign of it, so a plain fit starts soon.

A sign may be too generous: once loaded, the class itself says whether it `claims` the request.
"""

from collections.abc import Callable, Iterator

from semsyntax.estimation.options.kind import Request
from semsyntax.syntax.statements import Moderation, Relation

Sign = Callable[[Request], bool]


def _relations(request: Request) -> Iterator[Relation]:
    return (statement for statement in request.statements if isinstance(statement, Relation))


def _option(*names: str) -> Sign:
    return lambda request: any(name in request.options for name in names)


def _levels(request: Request) -> bool:
    return any(relation.level is not None or relation.modifiers.slope for relation in _relations(request))


def _categories(request: Request) -> bool:
    if request.frame is None or "ordered" in request.options:
        return "ordered" in request.options
    columns = zip(request.frame.columns.tolist(), request.frame.dtypes.tolist(), strict=True)
    not_numbers = {name for name, dtype in columns if dtype.kind not in "fiub"}
    return any(not not_numbers.isdisjoint(block.roles.observed) for block in request.blocks)


def _products(request: Request) -> bool:
    return any(":" in name for block in request.blocks for name in block.roles.observed)


def _moderation(request: Request) -> bool:
    return any(isinstance(statement, Moderation) for statement in request.statements)


def _exploration(request: Request) -> bool:
    has_options = "rotation" in request.options or "rotation_args" in request.options
    return has_options or any(relation.efa is not None for relation in _relations(request))


def _weights(request: Request) -> bool:
    return any(relation.is_weight for relation in _relations(request))


# Where two claim one request, the refusal says that the later is not implemented with the earlier.
KINDS: dict[str, Sign] = {
    "semsyntax.models.twolevel:TwoLevel": _levels,
    "semsyntax.models.ordinal:Ordinal": _categories,
    "semsyntax.models.fiml:FullInformation": _option("missing"),
    "semsyntax.models.fiml:TwoStage": _option("missing"),
    "semsyntax.models.downweighted:Downweighted": _option("downweight"),
    "semsyntax.models.interactions.products:LatentProducts": _products,
    "semsyntax.models.interactions.moderated:ModeratedParameters": _moderation,
}
DEVICES: dict[str, Sign] = {
    "semsyntax.models.exploratory:Exploratory": _exploration,
    "semsyntax.models.composites.rules:Composites": _weights,
    "semsyntax.models.correlations:Correlations": _option("correlation"),
    "semsyntax.models.fiml.auxiliary:Auxiliaries": _option("aux"),
    "semsyntax.estimation.options.parameter_options:Bounds": _option("bounds"),
    "semsyntax.estimation.options.parameter_options:StartValues": _option("start"),
}
