"""The baseline model, in which no variables but the covariates are related."""

from dataclasses import replace

from semsyntax.spec.blocks import Block
from semsyntax.spec.roles import Roles
from semsyntax.spec.switches import Switches
from semsyntax.spec.table import ParameterTable, build_table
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
    blocks = [_block(block, old.conditional_x) for block in table.blocks]
    return build_table((), blocks, switches, table.data_rules)


def _block(block: Block, slopes: bool) -> Block:
    observed, covariates = block.roles.observed, block.roles.covariates
    relations = [Relation(y, "~", x) for y in observed if slopes and y not in covariates for x in covariates]
    roles = Roles(observed, (), {}, covariates, (), frozenset(), ())
    return replace(block, relations=tuple(relations), roles=roles)
