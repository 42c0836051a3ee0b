"""lavaan's convention, by which the covariances among a composite's indicators are taken as given."""

from dataclasses import replace

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.linalg import pseudo_inverse
from semsyntax.engine.fitted import FittedModel
from semsyntax.engine.reported import Reported
from semsyntax.kinds.composites.roles import owners_of
from semsyntax.spec.parameter import Status
from semsyntax.spec.table import ParameterTable

# The share by which a standard error may fall short before that is said.
_TOLERATED = 0.05


class GivenCovariances(Reported):
    """They are always estimated, so that every test is right. The convention changes only what is reported."""

    def __init__(self, fitted: FittedModel) -> None:
        super().__init__(fitted)
        self.fitted = fitted
        table = fitted.table
        owners = [owners_of(block.roles.composites) for block in table.blocks]
        self.given = [
            row
            for row, p in enumerate(table.parameters)
            if p.is_second_moment and p.free and not p.written and p.lhs in owners[p.block]
        ]
        self.is_conditional = fitted.settings.se.name == "standard" and fitted.estimator.efficient

    @property
    def npar(self) -> int:
        return self.fitted.npar - len(self.given)

    @lazy
    def table(self) -> ParameterTable:  # type: ignore[override]
        given = set(self.given if self.is_conditional else ())
        parameters = self.fitted.table.parameters
        return replace(
            self.fitted.table,
            parameters=tuple(
                p._replace(status=Status.DERIVED) if row in given else p for row, p in enumerate(parameters)
            ),
        )

    def covariance(self, of_theta: Array) -> Array:
        """V − V_{·g}·V_gg⁻¹·V_{g·}, which is the inverse information of the other parameters alone."""
        if not self.is_conditional or not np.isfinite(of_theta).all():
            return of_theta
        given = self.model.parametrization.index[self.given]
        with_given = of_theta[:, given]
        conditional = of_theta - with_given @ pseudo_inverse(with_given[given])[0] @ with_given.T
        conditional[given] = conditional[:, given] = 0.0
        return conditional

    def problems(self) -> list[str]:
        if not self.is_conditional or not self.fitted.identified:
            return []
        rows = np.array([row for row, p in enumerate(self.table.parameters) if p.free], dtype=np.intp)
        jacobian = self.jacobian(rows)
        whole = self.fitted.covariance_by(self.fitted.settings.se)
        ratios = self.fitted.standard_errors(jacobian) / self.fitted.standard_errors(jacobian, whole)
        shortfalls = np.nan_to_num(1 - ratios)
        if shortfalls.max(initial=0.0) <= _TOLERATED:
            return []
        worst = int(shortfalls.argmax())
        return [
            "As in lavaan, the standard errors take the covariances among each composite's indicators as known. That "
            f"makes them too small here, by {shortfalls[worst]:.0%} for {self.table.describe(rows[worst])}. Use "
            "composites_cov='free'."
        ]
