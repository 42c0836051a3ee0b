"""Every fit measure by name. Only those asked for are computed."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from semsyntax.common.errors import SpecificationError
from semsyntax.common.wording import fold, listing, suggestion
from semsyntax.estimation.corrections.registry import TestResult
from semsyntax.estimation.fitted import FittedModel
from semsyntax.results.measures import indices, residual
from semsyntax.results.measures.indices import Misfit, chi_square_misfit, has_robust_indices, misfit_of, robust_misfit
from semsyntax.results.measures.residual import MeasureGroup
from semsyntax.results.tables import labels

# The log-likelihood, its scaling factors, and the information criteria.


NAMES = ("logl", "unrestricted_logl", "aic", "bic", "bic2")
SCALING_NAMES = ("scaling_factor_h1", "scaling_factor_h0")
_SCALED_BY_SCORES = ("yuan_bentler", "yuan_bentler_mplus")


def likelihood_measures(fitted: FittedModel) -> Iterator[MeasureGroup]:
    method = fitted.scaled_method
    yield ["logl"], lambda: [fitted.log_likelihood]
    if fitted.has_chi_square:
        yield ["unrestricted_logl"], lambda: [_unrestricted_log_likelihood(fitted)]
    yield ["aic", "bic", "bic2"], lambda: criteria(fitted.log_likelihood, fitted.reported.npar, fitted.ntotal)
    if method is not None and method.name in _SCALED_BY_SCORES:
        if fitted.has_chi_square:
            yield ["scaling_factor_h1"], lambda: [_unrestricted_scaling_factor(fitted)]
        yield ["scaling_factor_h0"], lambda: [_scaling_factor(fitted)]


def criteria(log_likelihood: float, npar: int, ntotal: float) -> tuple[float, float, float]:
    """AIC = −2·logl + 2q; BIC = −2·logl + q·log N, and with (N + 2)/24 for N (Sclove 1987)."""
    deviance = -2 * log_likelihood
    aic = deviance + npar * 2
    bic = deviance + npar * math.log(ntotal)
    adjusted_bic = deviance + npar * math.log((ntotal + 2) / 24)
    return aic, bic, adjusted_bic


def _unrestricted_log_likelihood(fitted: FittedModel) -> float:
    return math.nan if math.isnan(fitted.statistic) else fitted.point.loss.unrestricted_log_likelihood


def _scaling_factor(fitted: FittedModel) -> float:
    """c₀ = tr(A⁻¹B)/q₀ (Asparouhov and Muthén 2005).

    A is the information, B the covariance of the scores and q₀ the number of distinct free parameters. With c₁ of the
    unrestricted model, the MLR test's factor is (q₁·c₁ − q₀·c₀)/(q₁ − q₀), and that of a difference likewise.
    """
    if not fitted.converged or not fitted.npar:
        return math.nan
    method = fitted.scaled_method
    if fitted.has_moments and method is not None and method.name == "yuan_bentler":
        # That test takes ΔᵀWΔ for A.
        return float(np.vdot(fitted.linearization.bread, fitted.score_covariance)) / fitted.npar
    return fitted.model_trace / fitted.npar


def _unrestricted_scaling_factor(fitted: FittedModel) -> float:
    return math.nan if math.isnan(fitted.statistic) else fitted.unrestricted_trace / (fitted.npar + fitted.df)


# The catalogue.


_INCREMENTAL = {
    "cfi": indices.cfi,
    "tli": indices.tli,
    "nnfi": indices.tli,
    "rni": indices.rni,
    "nfi": indices.nfi,
    "pnfi": indices.pnfi,
    "rfi": indices.rfi,
    "ifi": indices.ifi,
}
_RMSEA_INFERENCE = ("rmsea_ci_lower", "rmsea_ci_upper", "rmsea_pvalue", "rmsea_notclose_pvalue")
_RMSEA_CONSTANTS = ("rmsea_ci_level", "rmsea_close_h0", "rmsea_notclose_h0")
_NEEDS = {
    **dict.fromkeys(NAMES, "a likelihood, which only the ML estimators have"),
    **dict.fromkeys(SCALING_NAMES, "a Yuan-Bentler test, as with estimator='MLR'"),
    **dict.fromkeys(["srmr_mplus", "srmr_mplus_nomean"], "continuous data. With ordinal data, use 'srmr'"),
    "wrmr": "ordinal data. With continuous data, use 'srmr'",
}


def measures(fitted: FittedModel, names: Sequence[str] = (), baseline: FittedModel | None = None) -> dict[str, float]:
    """The named measures, or all that apply. `baseline` replaces the independence model."""
    families = _families(fitted, baseline)
    names = [] if [fold(name) for name in names] == ["all"] else names
    wanted = [name if name in families else _find(fitted, name, families) for name in names] or list(families)
    by_name: dict[str, float] = {}
    for name in wanted:
        if name not in by_name:
            members, compute = families[name]
            by_name.update(zip(members, compute(), strict=True))
    return {name: float(by_name[name]) for name in wanted}


def fit_measures(fitted: FittedModel, names: Sequence[str] = (), baseline: FittedModel | None = None) -> pd.Series:
    by_name = measures(fitted, names, baseline)
    return pd.Series(np.array(list(by_name.values())), labels(list(by_name)))


def measure_names(fitted: FittedModel) -> list[str]:
    """Those that the fit has."""
    return list(_families(fitted, None))


def _families(fitted: FittedModel, baseline: FittedModel | None) -> dict[str, MeasureGroup]:
    return {name: family for family in _Catalogue(fitted, baseline).families() for name in family[0]}


def _find(fitted: FittedModel, name: str, known: dict[str, MeasureGroup]) -> str:
    folded = fold(name)
    if folded in known:
        return folded
    if not fitted.has_chi_square:
        model_type = fitted.settings.model_type
        message = (
            f"There is no '{name}' for {model_type.title}, which has no chi-square and no index that builds on one. "
            f"Its fit measures are {listing(known, most=20)}. {model_type.linear_alternative}"
        )
        raise SpecificationError(message.rstrip())
    if folded in _NEEDS:
        raise SpecificationError(f"'{folded}' needs {_NEEDS[folded]}.")
    if folded.removesuffix("_scaled").removesuffix("_robust").removesuffix("_scaling_factor") in known:
        raise SpecificationError(
            f"This fit has no '{folded}'. Scaled and robust measures need a scaled test, as with estimator='MLM' or "
            "'MLR'; with ordinal data, the robust ones need a model with no continuous variable."
        )
    raise SpecificationError(f"Unknown fit measure '{name}'.{suggestion(folded, known)}")


class _Catalogue:
    def __init__(self, fitted: FittedModel, baseline: FittedModel | None) -> None:
        self.fitted = fitted
        self._baseline = baseline

    def _fit(self, null: bool) -> FittedModel:
        return (self._baseline or self.fitted.baseline) if null else self.fitted

    def _test(self, null: bool, scaled: bool) -> TestResult:
        method = self.fitted.scaled_method
        if scaled and method:
            return self._fit(null).test(method)
        return self.fitted.baseline_test if null and self._baseline is None else self._fit(null).standard_test

    def families(self) -> Iterator[MeasureGroup]:
        fitted = self.fitted
        yield ("npar", "ntotal"), lambda: (fitted.reported.npar, fitted.ntotal)
        if fitted.has_chi_square:
            yield from self._by_chi_square()
        if fitted.estimator.maximizes_likelihood:
            yield from likelihood_measures(fitted)
        yield from residual.residual_measures(fitted)
        if fitted.has_chi_square:
            yield ("mfi", "ecvi", "cn_05", "cn_01"), self._absolute

    def _by_chi_square(self) -> Iterator[MeasureGroup]:
        fitted = self.fitted
        yield ["fmin"], self._minimum
        for suffix in ("", "_scaled") if fitted.scaled_method else ("",):
            yield from self._by_test(suffix)
        if has_robust_indices(fitted):
            names = ("cfi", "tli", "nnfi", "rni")
            yield [f"{name}_robust" for name in names], partial(self._incremental, names, self._robust_misfit)
            count = fitted.ntotal if fitted.table.thresholds else fitted.n
            yield from self._rmsea("_robust", self._robust_misfit, self._robust_interval_misfit, count)
        yield _RMSEA_CONSTANTS, lambda: (indices.RMSEA_LEVEL, indices.CLOSE_FIT, indices.POOR_FIT)

    def _minimum(self) -> list[float]:
        """F/2, as lavaan reports it."""
        fitted = self.fitted
        if not fitted.has_moments:
            return [fitted.statistic / (2 * fitted.n)]
        shrinkage = 1 if fitted.estimator.maximizes_likelihood else fitted.n / fitted.ntotal
        return [fitted.point.value * shrinkage]

    def _by_test(self, suffix: str) -> Iterator[MeasureGroup]:
        scaled = bool(suffix)

        def test_values(null: bool) -> Sequence[float]:
            test = self._test(null, scaled)
            return (test.stat, test.df, test.pvalue, test.scaling_factor)[: 3 + scaled]

        def misfit(null: bool) -> Misfit:
            test = self._test(null, scaled)
            if not null or self._baseline is not None:
                return misfit_of(self._fit(null), test.stat, test.df)
            # With no degrees of freedom the independence model is the unrestricted one.
            if test.df == 0:
                return Misfit(0.0, 0)
            if self.fitted.estimator.efficient:
                return chi_square_misfit(test.stat, test.df, self.fitted.n)
            return Misfit(test.stat, test.df)

        for prefix in ("", "baseline_"):
            names = [f"chisq{suffix}", f"df{suffix}", f"pvalue{suffix}", "chisq_scaling_factor"][: 3 + scaled]
            yield [prefix + name for name in names], partial(test_values, bool(prefix))
        yield [name + suffix for name in _INCREMENTAL], partial(self._incremental, list(_INCREMENTAL), misfit)
        for_rmsea = self._scaled_rmsea_misfit if scaled else lambda: misfit(False)
        yield from self._rmsea(suffix, for_rmsea, for_rmsea, self.fitted.n)

    def _incremental(self, names: Sequence[str], misfit: Callable[[bool], Misfit]) -> list[float]:
        model = misfit(False)
        null = misfit(True)
        return [_INCREMENTAL[name](model, null) if model.df >= 0 else math.nan for name in names]

    def _rmsea(
        self, suffix: str, point: Callable[[], Misfit], interval: Callable[[], Misfit], n: float
    ) -> Iterator[MeasureGroup]:
        groups = self.fitted.table.group_count
        yield [f"rmsea{suffix}"], lambda: [indices.rmsea(point(), n, groups)]
        yield [name + suffix for name in _RMSEA_INFERENCE], lambda: indices.rmsea_inference(interval(), n, groups)

    def _robust_misfit(self, null: bool = False) -> Misfit:
        return robust_misfit(self._fit(null))

    def _scaled_rmsea_misfit(self) -> Misfit:
        """The shifted statistic on its d, as Mplus takes any; for the others, T on tr(UΓ) degrees of freedom."""
        test = self._test(False, True)
        if test.df <= 0 or not math.isnan(test.shift) or self.fitted.settings.mimic.is_mplus:
            return Misfit(test.stat, test.df)
        return Misfit(self.fitted.statistic, test.scaling_factor * test.df)

    def _robust_interval_misfit(self) -> Misfit:
        """The interval inverts the shifted statistic where there is one for the robust misfit (Savalei 2018)."""
        misfit = robust_misfit(self.fitted)
        test = self._test(False, True)
        if math.isnan(test.shift) or misfit.stat != self.fitted.statistic:
            return misfit
        return Misfit(test.stat * test.scaling_factor, test.df, test.scaling_factor)

    def _absolute(self) -> Sequence[float]:
        """MFI = exp(−(T − d)/2n) (McDonald 1989); ECVI = (T + 2q)/n; and Hoelter's (1983) critical N."""
        fitted = self.fitted
        df, n = fitted.df, fitted.n
        stat = misfit_of(fitted, fitted.statistic, df).stat
        mfi = math.exp(-0.5 * (stat - df) / n)
        ecvi = (stat + 2 * fitted.reported.npar) / n
        critical = special.chdtri(df, [0.05, 0.01]) * n / stat + 1 if df > 0 and stat > 0 else [math.nan] * 2
        return mfi, ecvi, *critical
