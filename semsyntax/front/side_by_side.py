"""`side_by_side`."""

from collections.abc import Mapping
from typing import Any

from semsyntax.common.errors import SpecificationError
from semsyntax.front.fit import Fit
from semsyntax.reports.options import standardizations
from semsyntax.reports.side_by_side import side_by_side_document
from semsyntax.reports.summary import Summary


def side_by_side(*fits: Fit | Mapping[Any, Fit], standardized: bool | str = False) -> Summary:
    """The fit and the estimates of several models, a column each. To test nested models, use `compare`.

    Args:
        *fits: One by one, or in a dict by name.
        standardized: True for `std_all`, or `std_lv` or `std_nox`.

    Returns:
        An object to print or to show in a notebook. It converts to HTML, Markdown and LaTeX.

    Raises:
        SpecificationError: If something is no fit, or two have one name.

    Examples:
        >>> data = ss.datasets.holzinger_swineford()
        >>> fits = {name: ss.cfa("f =~ x1 + x2 + x3 + x9", data, estimator=name) for name in ("ML", "GLS")}
        >>> table = ss.side_by_side(fits, standardized=True).to_latex()
    """
    kinds = standardizations(standardized, ("std_all",))
    return Summary(side_by_side_document(_named(fits), kinds[0] if kinds else None))


def _named(given: tuple[Any, ...]) -> dict[str, Fit]:
    only = given[0] if len(given) == 1 and isinstance(given[0], Mapping | list | tuple) else given
    pairs = only.items() if isinstance(only, Mapping) else ((f"Model {k}", fit) for k, fit in enumerate(only, 1))
    named = {str(name): fit for name, fit in pairs}
    if not named or not all(isinstance(fit, Fit) for fit in named.values()):
        raise SpecificationError("side_by_side takes fits, as in side_by_side(a, b) or side_by_side({'A': a, 'B': b}).")
    if len(named) < len(only) or not all(map(str.strip, named)):
        raise SpecificationError("Each fit in side_by_side needs a name of its own that is not blank.")
    return named
