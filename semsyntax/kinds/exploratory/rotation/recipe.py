"""A method and its arguments, checked and made ready for one block of loadings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import SpecificationError
from semsyntax.common.wording import listing
from semsyntax.kinds.exploratory.rotation.arguments import Arguments
from semsyntax.kinds.exploratory.rotation.criteria import Criterion
from semsyntax.kinds.exploratory.rotation.methods import ROTATIONS, Method, check_plugin
from semsyntax.kinds.exploratory.rotation.targets import aims_of, check_aims

_CONSTANTS = ("geomin_epsilon", "oblimin_gamma", "cf_gamma", "orthomax_gamma", "promax_kappa")


@dataclass(frozen=True, eq=False)
class Recipe:
    method: Method
    arguments: Arguments
    aims: Array | None = None

    @property
    def orthogonal(self) -> bool:
        """Whether the rotated factors are uncorrelated."""
        given = self.arguments.orthogonal
        return self.method.orthogonal if given is None else given

    @property
    def searches_orthogonal(self) -> bool:
        """Whether they are so while the criterion is minimized."""
        return self.orthogonal or self.method.form == "promax"

    @property
    def row_weights(self) -> str:
        return self.arguments.row_weights or self.method.row_weights

    @property
    def constant(self) -> float | None:
        return getattr(self.arguments, self.method.constant) if self.method.constant else None

    @property
    def criterion(self) -> Criterion:
        return Criterion(self._complexity, self.method.takes_complex)

    @property
    def factors_in_place(self) -> int:
        """How many factors, from the first, have a place that the method sets."""
        if self.aims is not None:
            return self.aims.shape[1]
        return int(self.method.form == "bifactor")

    @property
    def signed(self) -> Array | bool:
        """Whether the method sets each factor's sign."""
        if self.aims is not None:
            return np.count_nonzero(np.nan_to_num(self.aims), axis=0) > 0
        return self.method.form == "echelon"

    def _complexity(self, loadings: Array) -> tuple[Array, Array]:
        if self.aims is not None:
            return self.method.complexity(loadings, self.aims)
        if self.constant is None or self.method.form == "promax":
            return self.method.complexity(loadings)
        return self.method.complexity(loadings, self.constant)


def recipe_for(method: Method, given: Mapping[str, Any], variables: Sequence[str], factors: Sequence[str]) -> Recipe:
    """The recipe for one block, from arguments that `read_arguments` has read."""
    _check_arguments(method, given)
    arguments = Arguments(**given)
    recipe = Recipe(method, arguments)
    if len(factors) == 1:
        return recipe
    if method.form == "bifactor" and len(factors) < 3:
        raise SpecificationError(
            f"rotation='{method.name}' needs a general factor and at least two more, but there are only "
            f"{listing(factors)}."
        )
    if not method.takes_complex:
        check_plugin(method.name, method.complexity, (len(variables), len(factors)))
    if method.form != "target":
        return recipe
    aims = aims_of(method.name, arguments.target, arguments.target_mask, variables, factors)
    check_aims(aims, factors, recipe.orthogonal)
    return Recipe(method, arguments, aims)


def _check_arguments(method: Method, given: Mapping[str, Any]) -> None:
    """Refuse an argument that the method would ignore."""
    if not method.has_choice and given.get("orthogonal", method.orthogonal) != method.orthogonal:
        shape, other = ("orthogonal", "'cf-varimax' or 'geomin'") if method.orthogonal else ("oblique", "'varimax'")
        raise SpecificationError(f"rotation='{method.name}' is always {shape}. Leave out 'orthogonal', or use {other}.")
    for name in _CONSTANTS:
        if name != method.constant and given.get(name, getattr(Arguments, name)) != getattr(Arguments, name):
            owners = [f"'{other.name}'" for other in ROTATIONS if other.constant == name]
            raise SpecificationError(f"{name} has no effect on rotation='{method.name}'; it is for {listing(owners)}.")
    if method.form != "target" and ("target" in given or "target_mask" in given):
        raise SpecificationError(f"A target has no effect on rotation='{method.name}'. Add rotation='target'.")
