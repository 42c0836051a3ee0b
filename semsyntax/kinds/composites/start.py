"""Start values: first the weights, and then the rest as if the composites had been observed."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg

from semsyntax.common.arrays import Array
from semsyntax.common.linalg import correlation, pseudo_inverse, submatrix
from semsyntax.compiler.model import Model, compile_model
from semsyntax.kinds.composites.block import Composite, composites_of
from semsyntax.kinds.composites.roles import owners_of
from semsyntax.optimizer.start import start_values
from semsyntax.sample.group import GroupSample
from semsyntax.spec.formulas import formulas_of
from semsyntax.spec.parameter import Parameter
from semsyntax.spec.roles import Roles
from semsyntax.spec.table import ParameterTable


def composite_start(model: Model, samples: Sequence[GroupSample], plain: bool, seed: int | None) -> Array:
    table = model.table
    values = np.zeros(len(table.parameters))
    stand_in, rows = _with_observed_composites(table)
    reduced = []
    first_directions: dict[tuple[str, ...], Array] = {}
    for index, (sample, block) in enumerate(zip(samples, stand_in.blocks, strict=True)):
        names = block.roles.observed
        sums = np.array([[float(name == own) for own in sample.names] for name in names])
        for composite in composites_of(table, index):
            own = np.array([sample.names.index(name) for name in composite.indicators])
            direction = _direction(sample, own, plain, seed)
            # Weights that are equal across groups must not start with opposite signs.
            first = first_directions.setdefault(composite.indicators, direction)
            if first @ submatrix(sample.cov, own, own) @ direction < 0:
                direction = -direction
            weights = _weights(composite, table.parameters, direction, by_user=seed is None)
            moments = composite.layout.vector(sample.mean[own], submatrix(sample.cov, own, own))
            values[composite.inputs] = np.concatenate([weights, moments])
            sums[names.index(composite.name), own] = weights
        mean = sums @ sample.mean
        cov = sums @ sample.cov @ sums.T
        reduced.append(
            GroupSample(label=sample.label, names=names, n=sample.n, mean=mean, cov=cov, request=sample.request)
        )
    values[rows] = start_values(compile_model(stand_in), reduced, plain, seed)
    return values


def _direction(sample: GroupSample, own: Array, plain: bool, seed: int | None) -> Array:
    """The weights of the first canonical variate with all other variables (Hotelling 1936)."""
    cor = correlation(sample.cov)
    others = np.setdiff1d(np.arange(len(cor)), own)
    standard = np.ones(len(own))
    if seed is not None:
        # Each indicator's draw goes by its name, so that their order does not matter.
        streams = (np.random.default_rng([seed, *sample.names[i].encode()]) for i in own)
        standard = np.array([stream.normal(0.5, 1.0) for stream in streams])
    elif len(others) and not plain:
        between = submatrix(cor, own, others)
        explained = between @ pseudo_inverse(submatrix(cor, others, others))[0] @ between.T
        standard = linalg.eigh(explained, submatrix(cor, own, own))[1][:, -1]
        standard *= np.copysign(1.0, standard.sum())
    return standard / np.sqrt(sample.cov.diagonal()[own])


def _weights(composite: Composite, parameters: Sequence[Parameter], direction: Array, by_user: bool) -> Array:
    """The direction, stretched to agree with the first fixed weight."""
    own = [parameters[row] for row in composite.inputs[: len(direction)]]
    stretches = [p.value / step for p, step in zip(own, direction, strict=True) if not p.free and p.value and step]
    weights = direction * (stretches[0] if stretches else 1.0)
    for place, p in enumerate(own):
        if not p.free:
            weights[place] = p.value
        elif by_user and p.start is not None:
            weights[place] = p.start
    return weights


def _with_observed_composites(table: ParameterTable) -> tuple[ParameterTable, list[int]]:
    """The table without the composites' indicators, and the rows that it keeps."""
    owners = [owners_of(block.roles.composites) for block in table.blocks]
    rows = [row for row, p in enumerate(table.parameters) if not {p.lhs, p.rhs} & owners[p.block].keys()]
    blocks = tuple(replace(block, roles=_as_observed(block.roles)) for block in table.blocks)
    parameters = tuple(table.parameters[row] for row in rows)
    return ParameterTable(parameters, blocks, formulas_of((), ()), table.switches), rows


def _as_observed(roles: Roles) -> Roles:
    owners = owners_of(roles.composites)
    return replace(
        roles,
        observed=(*(name for name in roles.observed if name not in owners), *roles.composites),
        latent=tuple(name for name in roles.latent if name not in roles.composites),
        indicators={name: own for name, own in roles.indicators.items() if name not in roles.composites},
        composites={},
    )
