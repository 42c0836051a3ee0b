"""A null model of the user's own."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

from semsyntax.common.errors import SpecificationError
from semsyntax.common.registry import Needs
from semsyntax.common.wording import listing, suggestion
from semsyntax.comparison.comparability import require_comparable
from semsyntax.comparison.nesting import reproduction
from semsyntax.engine.fitted import FittedModel
from semsyntax.spec.blocks import Block, blocks_of
from semsyntax.spec.switches import Switches
from semsyntax.spec.table import build_table
from semsyntax.syntax.operators import COVARIANCE, REGRESSION
from semsyntax.syntax.parser import parse
from semsyntax.syntax.statements import Relation


def own_baseline(fitted: FittedModel, given: FittedModel | str, name: str) -> FittedModel:
    """A fitted null model, once it is known to be comparable; or model text, fitted to the same sample."""
    fitted.settings.require(Needs(), "baseline=")
    if isinstance(given, FittedModel):
        require_comparable(fitted, given, (name, "the baseline"))
        return given
    statements = parse(given)
    old = fitted.table.switches
    switches = Switches(
        meanstructure=old.meanstructure,
        fixed_x=old.fixed_x,
        conditional_x=old.conditional_x,
        parameterization=old.parameterization,
    )
    pairs = zip(blocks_of(statements, fitted.sample.labels), fitted.table.blocks, strict=True)
    blocks = [_on_same_variables(block, original, old.fixed_x) for block, original in pairs]
    return fitted.refit(build_table(statements, blocks, switches, fitted.table.data_rules))


def baseline_notes(baseline: FittedModel, models: Sequence[tuple[str, FittedModel]]) -> list[str]:
    """Bentler and Bonett (1980) require the null model to be a special case of every model."""
    if not baseline.converged:
        return ["The baseline did not converge, so the incremental indices are missing."]
    if not baseline.identified:
        return ["The baseline is not identified, so its degrees of freedom and the indices are wrong."]
    apart = [
        name
        for name, model in models
        if model.converged and (baseline.df < model.df or reproduction(model, baseline) is None)
    ]
    if not apart:
        return []
    return [
        f"The baseline is not nested in {listing(apart)}, so the incremental indices lose their meaning and "
        "may leave the range from 0 to 1. Restrict the baseline further."
    ]


def _on_same_variables(block: Block, fitted: Block, fixed_x: bool) -> Block:
    """The block over the fit's variables, in their order. Those that it leaves out are independent."""
    own = replace(block.roles, auxiliary=fitted.roles.auxiliary)
    observed = fitted.roles.observed
    for name in own.observed:
        if name not in observed or name in own.auxiliary:
            raise SpecificationError(
                f"The baseline names '{name}', which is not an observed variable of the fitted model."
                f"{suggestion(name, observed)}"
            )
    if clash := [name for name in own.latent if name in observed]:
        raise SpecificationError(f"The baseline's factor '{clash[0]}' has the name of an observed variable.")
    if not fixed_x:
        return replace(block, roles=replace(own, observed=observed))
    given = fitted.roles.covariates
    if modelled := [name for name in given if name in own.observed and name not in own.covariates]:
        raise SpecificationError(
            f"The fit takes {listing(modelled)} as fixed, so the baseline can use them only as predictors. Leave "
            "out their variances, covariances and means, or fit the model with fixed_x=False."
        )
    predictors = [name for name in own.covariates if name not in given]
    among = [Relation(a, COVARIANCE, b) for a, b in combinations(predictors, 2)]
    among += [Relation(a, REGRESSION, x) for a in predictors for x in given if x in own.covariates]
    return replace(block, relations=(*block.relations, *among), roles=replace(own, observed=observed, covariates=given))
