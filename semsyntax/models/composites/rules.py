"""`c <~ x1 + x2`: the parameters of a composite, and their start values."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy import linalg

from semsyntax.common.arrays import Array
from semsyntax.common.errors import SpecificationError
from semsyntax.common.linalg import correlation, pseudo_inverse, submatrix
from semsyntax.data.sample import GroupSample
from semsyntax.estimation.corrections.optimum import Optimum
from semsyntax.estimation.fitted import FittedModel, Reported
from semsyntax.estimation.model_type import Request
from semsyntax.estimation.optimizer.start import start_values
from semsyntax.estimation.options.registry import ModelFeature
from semsyntax.models.composites.block import (
    Composite,
    CompositeBlock,
    GivenCovariances,
    composites_of,
    indicator_terms,
    indicators_of,
    owners_of,
    roles_with_composites,
    stays_within,
)
from semsyntax.spec.blocks import Block, Roles
from semsyntax.spec.compiler.model import Model, compile_model
from semsyntax.spec.defaults import described
from semsyntax.spec.formulas import formulas_of
from semsyntax.spec.parameter import Parameter, Status, Switches
from semsyntax.spec.ram import Ram
from semsyntax.spec.table import ParameterTable
from semsyntax.syntax.statements import COVARIANCE, LOADING, Modifiers, Relation


class Composites(ModelFeature):
    """The weights, and the indicators' means and covariances, are parameters. The composite's moments follow."""

    def __init__(self, request: Request) -> None:
        relations = [relation for block in request.blocks for relation in block.relations]
        self.indicators = indicators_of(relations)
        plain_variances = (r.lhs for r in relations if r.is_variance and r.modifiers == Modifiers())
        self.written_variances = [name for name in dict.fromkeys(plain_variances) if name in self.indicators]
        self.takes_covariances_as_given = request.options.get("composites_cov") == "fixed"

    def blocks(self, blocks: Sequence[Block]) -> Sequence[Block]:
        return [replace(block, roles=roles_with_composites(block.relations)) for block in blocks]

    def allows(self, relation: Relation, switches: Switches) -> bool:
        is_moment = relation.lhs in self.indicators and (relation.is_variance or relation.is_intercept)
        # Older scripts say `c ~~ 0*c`, and mean by it what holds anyway: that the sum has no error.
        is_exact = relation.is_variance and relation.modifiers == Modifiers(fixed=(0.0,))
        if is_moment and relation.modifiers != Modifiers() and not is_exact:
            raise SpecificationError(
                f"{described(relation)} is not a parameter: it follows from the composite's weights and its "
                f"indicators. Leave the line out. {self._alternative(relation)}".strip()
            )
        return relation.is_weight

    def _alternative(self, moment: Relation) -> str:
        """How to get what a composite's written variance was probably meant for."""
        if not moment.is_variance:
            return ""
        name = moment.lhs
        if not any(value is not None and value > 0 for value in moment.modifiers.fixed):
            return self._formative_advice(name)
        return (
            f"A fixed weight sets the scale of {name}, so write '{name} <~ 1*{' + '.join(self.indicators[name])}', "
            "without NA*. standardized_solution() has the weights that give it a variance of 1."
        )

    def _formative_advice(self, name: str) -> str:
        causes = " + ".join(self.indicators[name])
        return (
            f"For a formative factor with an error term, write '{name} ~ {causes}' in place of <~, and give it two or "
            f"more outcomes with '{name} =~'."
        )

    def notes(self, switches: Switches) -> list[str]:
        return [
            f"'{name} ~~ {name}' has no effect: the composite {name} is an exact weighted sum, with no error variance. "
            f"Leave the line out. {self._formative_advice(name)}"
            for name in self.written_variances
        ]

    def defaults(self, added: list[Parameter], index: int, block: Block, switches: Switches) -> list[Parameter]:
        owners = owners_of(block.roles.composites)
        usual = [p.freed() if p.lhs in owners else p for p in added]
        pairs = [pair for indicators in block.roles.composites.values() for pair in combinations(indicators, 2)]
        among = [Parameter(index, first, COVARIANCE, second) for first, second in pairs]
        return sorted(usual + among, key=lambda p: p.is_intercept)

    def among_blocks(self, parameters: list[Parameter], blocks: Sequence[Block], switches: Switches) -> list[Parameter]:
        stated = [{(r.lhs, r.rhs) for r in block.relations if r.is_weight and r.modifiers.fixed} for block in blocks]
        changed = []
        for p in parameters:
            composites = blocks[p.block].roles.composites
            is_first = p.is_weight and p.rhs == composites[p.lhs][0]
            if is_first and switches.auto_fix_first and (p.lhs, p.rhs) not in stated[p.block]:
                p = p.fixed_at(1.0)
            elif p.lhs in composites and (p.is_variance or p.is_intercept):
                p = p._replace(status=Status.DERIVED)
            changed.append(p)
        return changed

    def across_blocks(
        self, parameters: list[Parameter], blocks: Sequence[Block], switches: Switches
    ) -> list[Parameter]:
        """Add the loadings, intercepts and residual covariances by which the RAM matrices hold the composites."""
        hidden = [
            Parameter(index, *term, Status.DERIVED, hidden=True)
            for index, block in enumerate(blocks)
            for name, indicators in block.roles.composites.items()
            for term in indicator_terms(name, LOADING, indicators, switches.meanstructure)
        ]
        return parameters + hidden

    def can_free(self, parameter: Parameter, table: ParameterTable) -> bool:
        composites = table.blocks[parameter.block].roles.composites
        if parameter.is_weight:
            return parameter.rhs in composites.get(parameter.lhs, ())
        is_loading_of_composite = parameter.is_loading and parameter.lhs in composites
        return stays_within(parameter, owners_of(composites)) and not is_loading_of_composite

    def compiled(self, ram: Ram, free: Collection[int], table: ParameterTable, index: int) -> CompositeBlock | None:
        return CompositeBlock(ram, free, table, index) if table.blocks[index].roles.composites else None

    def start_values(self, model: Model, samples: Sequence[GroupSample], plain: bool, seed: int | None) -> Array:
        return composite_start(model, samples, plain, seed)

    def reported(self, optimum: Optimum) -> Reported | None:
        assert isinstance(optimum, FittedModel)
        return GivenCovariances(optimum) if self.takes_covariances_as_given else None


# Start values: first the weights, and then the rest as if the composites had been observed.


def composite_start(model: Model, samples: Sequence[GroupSample], plain: bool, seed: int | None) -> Array:
    table = model.table
    values = np.zeros(len(table.parameters))
    reduced_table, kept = _with_observed_composites(table)
    reduced_samples = []
    first_directions: dict[tuple[str, ...], Array] = {}
    for index, (sample, block) in enumerate(zip(samples, reduced_table.blocks, strict=True)):
        names = block.roles.observed
        sums = np.array([[name == column for column in sample.names] for name in names], dtype=float)
        for composite in composites_of(table, index):
            columns = np.array([sample.names.index(name) for name in composite.indicators])
            among_indicators = submatrix(sample.cov, columns, columns)
            direction = _direction(sample, columns, plain, seed)
            # Weights that are equal across groups must not start with opposite signs.
            first = first_directions.setdefault(composite.indicators, direction)
            if first @ among_indicators @ direction < 0:
                direction = -direction
            weights = _weights(composite, table.parameters, direction, by_user=seed is None)
            moments = composite.layout.vector(sample.mean[columns], among_indicators)
            values[composite.inputs] = np.concatenate([weights, moments])
            sums[names.index(composite.name), columns] = weights
        mean = sums @ sample.mean
        cov = sums @ sample.cov @ sums.T
        reduced_samples.append(
            GroupSample(label=sample.label, names=names, n=sample.n, mean=mean, cov=cov, request=sample.request)
        )
    values[kept] = start_values(compile_model(reduced_table), reduced_samples, plain, seed)
    return values


def _direction(sample: GroupSample, columns: Array, plain: bool, seed: int | None) -> Array:
    """The weights of the first canonical variate with all other variables (Hotelling 1936)."""
    cor = correlation(sample.cov)
    others = np.setdiff1d(np.arange(len(cor)), columns)
    standard = np.ones(len(columns))
    if seed is not None:
        # Each indicator's draw goes by its name, so that their order does not matter.
        streams = (np.random.default_rng([seed, *sample.names[i].encode()]) for i in columns)
        standard = np.array([stream.normal(0.5, 1.0) for stream in streams])
    elif len(others) and not plain:
        between = submatrix(cor, columns, others)
        explained = between @ pseudo_inverse(submatrix(cor, others, others))[0] @ between.T
        standard = linalg.eigh(explained, submatrix(cor, columns, columns))[1][:, -1]
        standard *= np.copysign(1.0, standard.sum())
    return standard / np.sqrt(sample.cov.diagonal()[columns])


def _weights(composite: Composite, parameters: Sequence[Parameter], direction: Array, by_user: bool) -> Array:
    """The direction, rescaled to agree with the first fixed weight."""
    weight_parameters = [parameters[index] for index in composite.inputs[: len(direction)]]
    ratios = [
        p.value / step for p, step in zip(weight_parameters, direction, strict=True) if not p.free and p.value and step
    ]
    weights = direction * (ratios[0] if ratios else 1.0)
    for position, p in enumerate(weight_parameters):
        if not p.free:
            weights[position] = p.value
        elif by_user and p.start is not None:
            weights[position] = p.start
    return weights


def _with_observed_composites(table: ParameterTable) -> tuple[ParameterTable, list[int]]:
    """The table without the composites' indicators, and the indices that it keeps."""
    owners = [owners_of(block.roles.composites) for block in table.blocks]
    indices = [index for index, p in enumerate(table.parameters) if not {p.lhs, p.rhs} & owners[p.block].keys()]
    blocks = tuple(replace(block, roles=_as_observed(block.roles)) for block in table.blocks)
    parameters = tuple(table.parameters[index] for index in indices)
    return ParameterTable(parameters, blocks, formulas_of((), ()), table.switches), indices


def _as_observed(roles: Roles) -> Roles:
    owners = owners_of(roles.composites)
    return replace(
        roles,
        observed=(*(name for name in roles.observed if name not in owners), *roles.composites),
        latent=tuple(name for name in roles.latent if name not in roles.composites),
        indicators={name: indicators for name, indicators in roles.indicators.items() if name not in roles.composites},
        composites={},
    )
