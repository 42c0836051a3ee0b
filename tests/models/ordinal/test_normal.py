import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import ndtr

from semsyntax.models.ordinal.normal import FAR, bivariate_cdf, density, interval


@pytest.mark.parametrize("rho", [-0.999, -0.76, -0.75, -0.2, 0, 0.5, 0.75, 0.9, 0.999])
def test_the_bivariate_cdf_is_the_integral_of_the_conditional_one(rho):
    points = np.array([-FAR, -4, -0.7, 0, 0.3, 2.5, FAR])

    def integral(h, k):
        def inside(x):
            return density(x) * ndtr((k - rho * x) / np.sqrt(1 - rho**2))

        return quad(inside, -9, np.clip(h, -9, 9), epsabs=1e-13, epsrel=1e-13, limit=200)[0]

    expected = np.array([[integral(h, k) for k in points] for h in points])
    assert bivariate_cdf(points[:, None], points, np.array(rho)) == pytest.approx(expected, abs=1e-12)


def test_an_interval_keeps_its_digits_in_the_upper_tail():
    assert interval(np.array(10.0), np.array(FAR)) == pytest.approx(7.619853024160527e-24, rel=1e-12, abs=0)
