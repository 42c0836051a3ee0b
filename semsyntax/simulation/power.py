"""Power and sample size for a test of the RMSEA (MacCallum, Browne and Sugawara 1996)."""

from bisect import bisect_left

from scipy import special

from semsyntax.common.arguments import whole_number
from semsyntax.common.distributions import noncentral_chi2_sf
from semsyntax.common.errors import SpecificationError
from semsyntax.inference.resampling.calibration import check_alpha
from semsyntax.simulation.options import number

_MAX_NONCENTRALITY = 1e9


def rmsea_power(
    df: int, n: int, *, null: float = 0.05, alternative: float = 0.08, alpha: float = 0.05, groups: int = 1
) -> float:
    """The power of a test of the RMSEA (MacCallum, Browne and Sugawara 1996).

    T is χ²(df, λ) with λ = (n − G)·df·RMSEA²/G. The test rejects large T if `alternative` is above `null` (exact or
    close fit), and small T if it is below (not-close fit).

    Args:
        df: The model's degrees of freedom.
        n: The number of cases, over all groups.
        null: The RMSEA that is tested.
        alternative: The true RMSEA.
        alpha: The level of the test.
        groups: Their number, G.

    Returns:
        The chance of a rejection.

    Raises:
        SpecificationError: If an argument is out of its range, or the two RMSEAs are equal.

    Examples:
        >>> round(ss.rmsea_power(df=24, n=301), 3)
        0.702
    """
    df = whole_number("df", df, 1)
    groups = whole_number("groups", groups, 1)
    alpha = check_alpha(alpha)
    n = whole_number("n", n, groups + 1)
    for name, value in (("null", null), ("alternative", alternative)):
        if not 0 <= number(name, value) <= 1:
            raise SpecificationError(f"{name} is an RMSEA between 0 and 1, such as 0.05; it is {value!r}.")
    if null == alternative:
        raise SpecificationError(f"null and alternative are both {null}, so there is nothing to detect.")
    if n * df > 1e18 or (size := (n - groups) * df / groups) * max(null, alternative) ** 2 > _MAX_NONCENTRALITY:
        raise SpecificationError(
            f"With n = {n:,} and df = {df:,}, the noncentrality is past the limit of {_MAX_NONCENTRALITY:g}."
        )
    below = 1 - alpha if alternative > null else alpha
    critical = special.chndtrix(below, df, size * null**2) if null else special.chdtri(df, alpha)
    above = noncentral_chi2_sf(float(critical), df, size * alternative**2)
    return above if alternative > null else 1 - above


def rmsea_sample_size(
    df: int, *, power: float = 0.8, null: float = 0.05, alternative: float = 0.08, alpha: float = 0.05, groups: int = 1
) -> int:
    """The sample size that a test of the RMSEA needs.

    Args:
        df: The model's degrees of freedom.
        power: The wanted chance of a rejection.
        null: The RMSEA that is tested.
        alternative: The true RMSEA.
        alpha: The level of the test.
        groups: Their number.

    Returns:
        The least number of cases, over all groups, at which `rmsea_power` reaches `power`.

    Raises:
        SpecificationError: If an argument is out of its range, or the two RMSEAs are equal.

    Examples:
        >>> ss.rmsea_sample_size(df=20, power=0.8)
        434
    """
    if not check_alpha(alpha) < number("power", power) < 1:
        raise SpecificationError(f"power must lie between alpha and 1, such as 0.8; it is {power!r}.")

    def is_enough(n: int) -> bool:
        return rmsea_power(df, n, null=null, alternative=alternative, alpha=alpha, groups=groups) >= power

    least = whole_number("groups", groups, 1) + 1
    enough = least
    while not is_enough(enough):
        enough *= 2
    return bisect_left(range(enough), True, least, key=is_enough)
