import numpy as np
import pytest

from semsyntax.models.ordinal.normal import FAR
from semsyntax.models.ordinal.polychoric import pearson_terms, polychoric_terms, polyserial_terms

LIMITS = np.array([[[-FAR, -0.5, 0.4]], [[-0.2, 0.6, FAR]]])
VALUES = np.array([[-1.2, 0.3, 0.8]])


@pytest.mark.parametrize("rho", [-0.6, 0.1, 0.85])
@pytest.mark.parametrize(
    ("likelihood", "a", "b"),
    [
        (polychoric_terms, LIMITS, LIMITS + 0.3),
        (polyserial_terms, VALUES, LIMITS),
        (pearson_terms, VALUES, VALUES**2),
    ],
)
def test_the_curvature_is_the_derivative_of_the_score(likelihood, a, b, rho):
    below, at, above = (likelihood(a, b, np.array([[rho + shift]]))[0] for shift in (-1e-6, 0, 1e-6))
    assert at.curvature == pytest.approx((above.score - below.score) / 2e-6, rel=1e-6)
