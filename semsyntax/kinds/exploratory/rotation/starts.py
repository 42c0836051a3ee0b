"""The axes from which a rotation starts. None depends on how the unrotated loadings happen to be turned."""

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.kinds.exploratory.rotation.projection import nearest_orthogonal
from semsyntax.kinds.exploratory.rotation.recipe import Recipe


def starting_axes(recipe: Recipe, loadings: Array) -> Array:
    """`rstarts` axes, and at least one: a guess, and then seeded draws from the uniform law on rotations."""
    factors = loadings.shape[1]
    principal = principal_axes(loadings)
    count = max(recipe.arguments.rstarts, 1)
    normal = np.random.default_rng(recipe.arguments.seed).standard_normal((count, factors, factors))
    turns, triangles = np.linalg.qr(normal)
    starts = principal @ (turns * np.sign(triangles.diagonal(axis1=1, axis2=2))[:, None, :])
    starts[0] = principal if recipe.aims is None else _toward(loadings, recipe.aims)
    return starts


def principal_axes(loadings: Array) -> Array:
    axes = np.linalg.eigh(loadings.T @ loadings)[1][:, ::-1]
    return axes * np.where(((loadings @ axes) ** 3).sum(axis=0) < 0, -1, 1)


def _toward(loadings: Array, aims: Array) -> Array:
    """Each factor by itself as near as it gets to its aims. Random starts would have to hit one of m! orders."""
    basis, triangle = np.linalg.qr(loadings)
    columns = []
    for own in aims.T:
        aimed = basis[~np.isnan(own)]
        wanted = own[~np.isnan(own)]
        if wanted.any():
            columns.append(aimed.T @ wanted)
        elif len(wanted):
            columns.append(np.linalg.eigh(aimed.T @ aimed)[1][:, 0])
        else:
            columns.append(np.linalg.svd(triangle)[0][:, 0])
    return nearest_orthogonal(triangle.T @ np.transpose(columns))
