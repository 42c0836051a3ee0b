"""The baseline model, in which no variables but the covariates are related."""

from dataclasses import replace

from semsyntax.spec.blocks import Block
from semsyntax.spec.roles import Roles
from semsyntax.spec.switches import Switches
from semsyntax.spec.table import ParameterTable, build_table
from semsyntax.syntax.operators import REGRESSION
from semsyntax.syntax.statements import Relation


def independence_table(table: ParameterTable) -> ParameterTable:
    """Bentler and Bonett's (1980) null model of modified independence, for the variables of `table`.

    Variances, means and thresholds are free in every group, as are the covariances among the covariates.
    A model that is conditional on its covariates keeps their slopes.
    """
    old = table.switches
    switches = Switches(
        meanstructure=old.meanstructure,
        fixed_x=old.fixed_x,
        conditional_x=old.conditional_x,
        auto_cov_y=False,
    )
    blocks = [_block(block, old) for block in table.blocks]
    return build_table((), blocks, switches, table.data_rules)


def related_covariates(roles: Roles, switches: Switches) -> tuple[str, ...]:
    """Those that covary in the baseline."""
    return roles.covariates if switches.fixed_x or switches.baseline_fixed_x_free_cov else ()


def _block(block: Block, switches: Switches) -> Block:
    observed = block.roles.observed
    covariates = related_covariates(block.roles, switches)
    has_slopes = switches.conditional_x and switches.baseline_conditional_x_free_slopes
    relations = [Relation(y, REGRESSION, x) for y in observed if has_slopes and y not in covariates for x in covariates]
    roles = Roles(observed, (), {}, covariates, (), frozenset(), (), auxiliary=block.roles.auxiliary)
    return replace(block, relations=tuple(relations), roles=roles)
