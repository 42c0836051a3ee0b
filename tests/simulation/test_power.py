import pytest
from scipy import stats

import semsyntax as ss


# From semTools: findRMSEAsamplesize(null, alternative, df, 0.8).
@pytest.mark.parametrize(
    ("df", "null", "alternative", "n"), [(20, 0.05, 0.08, 434), (20, 0.05, 0.01, 474), (100, 0.05, 0.08, 132)]
)
def test_sample_sizes(df, null, alternative, n):
    assert ss.rmsea_sample_size(df, null=null, alternative=alternative) == n


@pytest.mark.parametrize(("null", "groups"), [(0.05, 1), (1e-9, 1), (0, 1), (0.05, 3)])
def test_power_is_the_noncentral_tail(null, groups):
    size = (200 - groups) * 24 / groups
    critical = stats.ncx2.isf(0.01, 24, size * null**2) if null > 1e-6 else stats.chi2.isf(0.01, 24)
    found = ss.rmsea_power(24, 200, null=null, alpha=0.01, groups=groups)
    assert found == pytest.approx(stats.ncx2.sf(critical, 24, size * 0.08**2), rel=1e-5)


@pytest.mark.parametrize(
    "options", [{"df": 0}, {"power": 80}, {"alternative": 0.05}, {"alternative": 0.05 + 1e-12}, {"null": -1}]
)
def test_refusals(options):
    with pytest.raises(ss.SpecificationError):
        ss.rmsea_sample_size(**{"df": 10} | options)
