"""`sam`."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

from semsyntax.api.call import Call, snapshot
from semsyntax.api.fit import Fit, announced
from semsyntax.api.fitting import with_options
from semsyntax.estimation.options.reading import read_options
from semsyntax.estimation.options.table import FitOptions
from semsyntax.models.sam.fitting import estimate_in_steps


@with_options
def sam(
    model: str,
    data: Any = None,
    *,
    sam_method: str = "local",
    mm_list: Sequence[str | Sequence[str]] | Mapping[str, str | Sequence[str]] | None = None,
    **options: Unpack[FitOptions],
) -> Fit:
    """Fit the measurement part of a model first, and its structural part afterwards (Rosseel and Loh 2022).

    A misspecification in one part then cannot bias a factor's measurement model in another. The standard errors
    allow for the first step.

    Args:
        model: Model text, as for `sem`.
        data: A DataFrame; or else pass `sample_cov` and `sample_nobs`.
        sam_method: `local` fits the structural part to the factors' estimated means and covariances, and its test and
            fit measures are of that part alone. `global` fits it within the whole model.
        mm_list: Lists of the factors that are measured together. By default each is measured alone, but for those
            that the model links through their indicators.
        **options: Those of `sem`, for ML on continuous data. `se` is `twostep`, `twostep_robust`, `local`,
            `bootstrap` or `none`.

    Returns:
        The fit, with the estimates of both steps.

    Raises:
        SpecificationError: If a parameter or a constraint belongs to neither step, or an option is not implemented.

    Examples:
        >>> model = "ind60 =~ x1 + x2 + x3; dem60 =~ y1 + y2 + y3 + y4; dem60 ~ ind60"
        >>> table = ss.sam(model, ss.datasets.political_democracy()).parameter_estimates()
        >>> table.query("op == '~'")[["est", "se"]].round(3).to_numpy().tolist()
        [[1.448, 0.386]]
    """
    arguments = {"sam_method": sam_method, "mm_list": mm_list}
    call = Call(model, snapshot(data), read_options(options), {}, estimate_in_steps, arguments)
    return announced(call.fitted(), call)
