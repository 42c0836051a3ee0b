"""The table of options. Their checks, the signatures, the docstrings, the flags and the reference all come from it."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Annotated, Any, Literal, TypedDict, get_args

import pandas as pd

from semsyntax.common.arguments import check_draws, check_jobs
from semsyntax.estimation.estimators.base import Estimator
from semsyntax.estimation.options import readers as read
from semsyntax.estimation.options.parameter_options import read_start
from semsyntax.estimation.options.readers import Option, options_of
from semsyntax.estimation.options.settings import PROGRAMS, read_constraints
from semsyntax.spec.parameter import Equality

MODEL = "model"
SUMMARIES = "summary statistics"
GROUPS = "groups"
ESTIMATION = "estimation"
DATA = "data"

# An editor offers these. Other spellings, and the names of plugins, are accepted too.
EstimatorName = Literal[
    "ML",
    "MLM",
    "MLMV",
    "MLMVS",
    "MLR",
    "MLF",
    "GLS",
    "RLS",
    "EGLS",
    "ERLS",
    "HK",
    "WLS",
    "LADF",
    "ULS",
    "ULSM",
    "ULSMV",
    "ULSMVS",
    "DWLS",
    "WLSM",
    "WLSMV",
    "WLSMVS",
]
ErrorsName = Literal["standard", "robust", "robust_sem", "robust_huber_white", "m_estimator", "bootstrap", "none"]
TestName = Literal[
    "standard",
    "rls",
    "swain",
    "none",
    "satorra_bentler",
    "mean_var_adjusted",
    "mean_var_adjusted_integer",
    "scaled_shifted",
    "yuan_bentler",
    "yuan_bentler_mplus",
    "m_estimator_scaled",
    "mixture",
    "scaled_mixture",
    "gabler_wolff",
    "peba",
    "browne_residual_adf",
    "browne_residual_nt",
    "browne_residual_elliptical",
    "browne_residual_hk",
    "corrected_adf",
    "corrected_residual",
    "residual_f",
    "bollen_stine",
    "calibrated",
]
MissingMethod = Literal["listwise", "ml", "ml_x", "two_stage", "robust_two_stage", "pairwise"]


class FitOptions(TypedDict, total=False):
    """Every option may be left out or set to None or "default", which selects its default."""

    meanstructure: Annotated[
        bool | None,
        Option(
            MODEL,
            read.flag,
            "switch",
            "Model the means. It is always on with `~ 1`, FIML, two-stage estimation and ordinal data.",
            "on with groups, clusters or `sample_mean`",
        ),
    ]
    fixed_x: Annotated[
        bool | None,
        Option(
            MODEL,
            read.flag,
            "switch",
            "Take the covariates' moments as given. A predictor that the model mentions with `~~` or `~ 1` is no "
            "covariate.",
            "on with ML and with `conditional_x`",
        ),
    ]
    std_lv: Annotated[
        bool | None,
        Option(
            MODEL,
            read.flag,
            "switch",
            "Fix the factors' (residual) variances at 1, not their first loadings.",
            "`False`",
        ),
    ]
    orthogonal: Annotated[
        bool | None, Option(MODEL, read.flag, "switch", "Fix the factors' covariances at 0.", "`False`")
    ]
    orthogonal_x: Annotated[
        bool | None, Option(MODEL, read.flag, "switch", "Fix only the exogenous factors' covariances at 0.", "`False`")
    ]
    orthogonal_y: Annotated[
        bool | None, Option(MODEL, read.flag, "switch", "Fix only the endogenous factors' covariances at 0.", "`False`")
    ]
    effect_coding: Annotated[
        bool | Literal["loadings", "intercepts"] | Sequence[str] | None,
        Option(
            MODEL,
            read.effect_coding,
            "switch",
            "Make each factor's loadings average 1 and its intercepts 0; or only `loadings` or `intercepts`. "
            "A factor with ordinal items keeps the mean 0. For loadings, it excludes `std_lv`.",
            "`False`",
        ),
    ]
    correlation: Annotated[
        bool | str | Sequence[str] | None,
        Option(
            MODEL,
            read.flag_or_texts,
            "words or none",
            "Fit a correlation structure; or name the variables that are to be standardized.",
            "`False`",
        ),
    ]
    composites_cov: Annotated[
        Literal["fixed", "free"] | str | None,
        Option(
            MODEL,
            read.one_of("fixed", "free"),
            "word",
            "Whether `npar` and `se='standard'` take the covariances among a composite's indicators as `fixed`, as "
            "lavaan does, or as `free`.",
            "`free`",
        ),
    ]
    auto_fix_first: Annotated[
        bool | None, Option(MODEL, read.flag, "switch", "Fix each factor's first loading at 1.", "`True`")
    ]
    auto_fix_single: Annotated[
        bool | None, Option(MODEL, read.flag, "switch", "Fix the residual variance of a sole indicator at 0.", "`True`")
    ]
    auto_var: Annotated[bool | None, Option(MODEL, read.flag, "switch", "Free all variances.", "`True`")]
    auto_cov_lv_x: Annotated[
        bool | None, Option(MODEL, read.flag, "switch", "Free the covariances of the exogenous factors.", "`True`")
    ]
    auto_cov_x: Annotated[
        bool | None,
        Option(
            MODEL,
            read.flag,
            "switch",
            "Free the exogenous factors' covariances with the covariates, unless `conditional_x` holds.",
            "`False`",
        ),
    ]
    auto_cov_y: Annotated[
        bool | None,
        Option(MODEL, read.flag, "switch", "Free the residual covariances of the final outcomes.", "`True`"),
    ]
    auto_th: Annotated[
        bool | None, Option(MODEL, read.flag, "switch", "Free the thresholds of ordinal items.", "`True`")
    ]
    auto_delta: Annotated[
        bool | None,
        Option(MODEL, read.flag, "switch", "Free ordinal items' scales where `group_equal` identifies them.", "`True`"),
    ]
    int_ov_free: Annotated[
        bool | None,
        Option(
            MODEL, read.flag, "switch", "Free the observed variables' intercepts.", "`True`, but `False` in `growth`"
        ),
    ]
    int_lv_free: Annotated[
        bool | None, Option(MODEL, read.flag, "switch", "Free the factors' means.", "`False`, but `True` in `growth`")
    ]
    rotation: Annotated[
        Literal["geomin", "oblimin", "varimax", "promax", "cf-varimax", "target", "bigeomin", "none"] | str | None,
        Option(
            MODEL,
            read.unchanged,
            "word",
            "The rotation of exploratory factors, such as `geomin`, `oblimin`, `varimax`, `promax`, `target`, "
            "`bigeomin` or `none`.",
            "`geomin`",
        ),
    ]
    rotation_args: Annotated[
        Mapping[str, Any] | None,
        Option(
            MODEL,
            read.unchanged,
            "nothing",
            "A dict of the rotation's settings, such as `orthogonal`, `geomin_epsilon`, `rstarts` or `target`.",
        ),
    ]
    constraints: Annotated[
        str | Sequence[str] | None,
        Option(MODEL, read_constraints, "words", "Constraints and definitions besides the model's, such as `a == b`."),
    ]
    bounds: Annotated[
        Literal["none", "pos_var", "pos_ov_var", "pos_lv_var"] | str | bool | None,
        Option(
            MODEL,
            read.one_of("none", "pos_var", "pos_ov_var", "pos_lv_var", false="none"),
            "word",
            "Keep free variances at or above 0: `pos_var` for all, `pos_ov_var` for those of observed variables, "
            "`pos_lv_var` for those of factors.",
            "`none`",
        ),
    ]
    sample_cov: Annotated[
        pd.DataFrame | Mapping[Any, pd.DataFrame] | None,
        Option(
            SUMMARIES,
            read.unchanged,
            "nothing",
            "A labelled covariance matrix with divisor N - 1, in place of `data`. For groups, a dict by label.",
        ),
    ]
    sample_mean: Annotated[
        pd.Series | Mapping[Any, pd.Series] | None,
        Option(SUMMARIES, read.unchanged, "nothing", "The means that go with `sample_cov`."),
    ]
    sample_kurtosis: Annotated[
        pd.Series | Mapping[Any, pd.Series] | None,
        Option(
            SUMMARIES,
            read.unchanged,
            "nothing",
            "The excess kurtoses that go with `sample_cov`, for `HK`, `EGLS` and `ERLS`.",
        ),
    ]
    sample_nobs: Annotated[
        int | Mapping[Any, int] | None,
        Option(SUMMARIES, read.unchanged, "nothing", "The sample size that goes with `sample_cov`."),
    ]
    sample_cov_rescale: Annotated[
        bool | None,
        Option(
            SUMMARIES,
            read.flag,
            "switch",
            "Give the covariance matrix the divisor N; with `False`, `sample_cov` is fitted as it is.",
            "on with the normal likelihood",
        ),
    ]
    group: Annotated[
        str | None,
        Option(GROUPS, read.column, "word", "The column of group labels. The model is fitted in each group."),
    ]
    group_label: Annotated[
        Hashable | Sequence[Hashable] | None,
        Option(GROUPS, read.many, "words", "The groups to use, in order.", "all, in order of appearance"),
    ]
    group_equal: Annotated[
        Equality | Sequence[Equality] | str | Sequence[str] | None,
        Option(
            GROUPS,
            read.equalities,
            "words",
            "What is equal across groups: any of `loadings`, `intercepts`, `means`, `thresholds`, `regressions`, "
            "`residuals`, `residual_covariances`, `lv_variances`, `lv_covariances` and "
            "`composite_weights`; or `all`, or `none`.",
        ),
    ]
    group_partial: Annotated[
        str | Sequence[str] | None,
        Option(GROUPS, read.texts, "words", "Parameters that `group_equal` leaves out, such as `x3 ~ 1`."),
    ]
    estimator: Annotated[
        EstimatorName | str | Estimator | None,
        Option(
            ESTIMATION,
            read.estimator,
            "word",
            "The estimator with its usual inference, such as `MLR`, `MLM`, `GLS` or `WLSMV`.",
            "`ML`, or `WLSMV` for ordinal data",
        ),
    ]
    mimic: Annotated[
        Literal["lavaan", "Mplus", "EQS", "LISREL"] | str | None,
        Option(
            ESTIMATION,
            read.one_of(*PROGRAMS),
            "word",
            "Take the defaults of `Mplus`, `EQS` or `LISREL` for the options that are not set.",
            "`lavaan`",
        ),
    ]
    likelihood: Annotated[
        Literal["normal", "wishart"] | str | None,
        Option(
            ESTIMATION,
            read.one_of("normal", "wishart"),
            "word",
            "`normal` divides by N, and `wishart` by N - 1. Incomplete data ignore the second, with a warning.",
            "`normal`",
        ),
    ]
    information: Annotated[
        Literal["expected", "observed", "first_order"] | str | None,
        Option(
            ESTIMATION,
            read.one_of("expected", "observed", "first_order"),
            "word",
            "The information behind the standard errors: `expected`, `observed` or `first_order`.",
            "`observed` with FIML and with Huber-White standard errors, else `expected`",
        ),
    ]
    gamma: Annotated[
        Literal["n", "n-1", "unbiased"] | str | None,
        Option(
            ESTIMATION,
            read.one_of("n", "n-1", "unbiased"),
            "word",
            "The estimate of the moments' covariance matrix: `n`, `n-1` or `unbiased`.",
            "`n`",
        ),
    ]
    se: Annotated[
        ErrorsName | str | None,
        Option(
            ESTIMATION,
            read.unchanged,
            "word",
            "The standard errors: `standard`, `robust_sem`, `robust_huber_white`, `m_estimator`, `bootstrap` or "
            "`none`.",
            "that of the estimator",
        ),
    ]
    test: Annotated[
        TestName | Sequence[TestName] | str | Sequence[str] | None,
        Option(
            ESTIMATION,
            read.tests,
            "words",
            "One or more tests, such as `satorra_bentler`, `scaled_shifted`, `peba`, `bollen_stine` or "
            "`calibrated`. `none` leaves the standard one.",
            "that of the estimator",
        ),
    ]
    start: Annotated[
        object | None,
        Option(
            ESTIMATION,
            read_start,
            "nothing",
            "Start values: a fit, or a table with the columns `lhs op rhs est` and perhaps `group`. A `start()` in the "
            "model takes precedence.",
        ),
    ]
    rstarts: Annotated[
        int | None,
        Option(
            ESTIMATION,
            read.count,
            "number",
            "The number of further starts; 0 keeps to the first.",
            "as many as the first solution calls for",
        ),
    ]
    bootstrap: Annotated[
        int | None, Option(ESTIMATION, check_draws, "number", "The number of draws of a method that resamples.", "1000")
    ]
    seed: Annotated[int | None, Option(ESTIMATION, read.count, "number", "Makes the draws repeatable.", "a fresh one")]
    n_jobs: Annotated[
        int | None,
        Option(ESTIMATION, check_jobs, "number", "The number of workers for the draws; -1 is all cores.", "1"),
    ]
    missing: Annotated[
        MissingMethod | str | None,
        Option(
            DATA,
            read.one_of(*get_args(MissingMethod), fiml="ml", direct="ml", fiml_x="ml_x"),
            "word",
            "What to do with missing values: `listwise`, `ml` (or `fiml`), `ml_x`, `two_stage`, "
            "`robust_two_stage`, or for ordinal data `pairwise`.",
            "`listwise`",
        ),
    ]
    aux: Annotated[
        str | Sequence[str] | None,
        Option(DATA, read.texts, "words", "Columns outside the model that predict its missing values."),
    ]
    std_ov: Annotated[
        bool | None,
        Option(
            DATA,
            read.flag,
            "switch",
            "Standardize the continuous variables in each group first, but for covariates that `fixed_x` alone fixes.",
            "`False`",
        ),
    ]
    sampling_weights: Annotated[
        str | None,
        Option(
            DATA,
            read.column,
            "word",
            "The column of sampling weights. In a two-level model they are those of level 1, or of level 2 if they "
            "are constant within clusters and `cluster_weights` is not given.",
        ),
    ]
    cluster_weights: Annotated[
        str | None, Option(DATA, read.column, "word", "In a two-level model, the column of the clusters' weights.")
    ]
    cluster: Annotated[
        str | None,
        Option(DATA, read.column, "word", "The column of cluster labels: for robust inference, or for two levels."),
    ]
    downweight: Annotated[
        Literal["huber", "huber_auto", "t"] | str | object | None,
        Option(
            DATA,
            read.unchanged,
            "word",
            "Downweight outlying cases: `huber`, `huber_auto`, `t`, or a `Huber`, `StudentT` or `CaseWeights`.",
        ),
    ]
    ordered: Annotated[
        bool | str | Sequence[str] | None,
        Option(
            DATA,
            read.flag_or_texts,
            "words or none",
            "The ordinal variables; `True`, or the flag alone, for all but the covariates.",
            "the ordered Categoricals",
        ),
    ]
    parameterization: Annotated[
        Literal["delta", "theta"] | str | None,
        Option(
            DATA,
            read.one_of("delta", "theta"),
            "word",
            "Whether ordinal items have scale factors (`delta`) or residual variances (`theta`) as parameters.",
            "`delta`",
        ),
    ]
    conditional_x: Annotated[
        bool | None, Option(DATA, read.flag, "switch", "With ordinal data, condition on the covariates.", "`True`")
    ]


OPTIONS = options_of(FitOptions)
GROWTH_DEFAULTS = {"meanstructure": True, "int_ov_free": False, "int_lv_free": True}
LAVAAN_DEFAULTS = dict.fromkeys(
    ("auto_fix_first", "auto_fix_single", "auto_var", "auto_cov_lv_x", "auto_cov_y", "auto_delta", "int_ov_free"), False
)
