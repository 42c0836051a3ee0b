"""Tests against the null distribution itself: Σ λᵢ·χ²₁ over the d eigenvalues of UΓ."""

import math

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.quadratic_forms import gabler_wolff_sf, mixture_sf
from semsyntax.corrections import feasibility
from semsyntax.corrections.optimum import Optimum
from semsyntax.corrections.registry import TestResult
from semsyntax.corrections.residual import once, rls


def eigenvalues(optimum: Optimum) -> Array:
    """The d largest eigenvalues of UΓ, falling. An estimated Γ may leave some at or below zero; they count as 0."""
    return np.maximum(optimum.linearization.eigenvalues(max(optimum.df, 0)), 0.0)


@once
def mixture(optimum: Optimum) -> TestResult:
    """T against the mixture, exactly (Bentler and Dudgeon 1996, eq. 8)."""
    return TestResult(optimum.statistic, optimum.df, mixture_sf(optimum.statistic, eigenvalues(optimum)))


def scaled_mixture(optimum: Optimum) -> TestResult:
    """T/c against the mixture with the weights λᵢ/c, where c is their mean (Bentler 1994, Table 2).

    The weights are scaled with the statistic, or the correction would be made twice. So the p-value is that of
    `mixture`, and the statistic and the fit indices are Satorra and Bentler's.
    """
    factor = float(eigenvalues(optimum).mean())
    if not factor > 0:
        return TestResult(math.nan, optimum.df, math.nan)
    return TestResult(optimum.statistic / factor, optimum.df, mixture(optimum).pvalue, scaling_factor=factor)


def gabler_wolff(optimum: Optimum) -> TestResult:
    """T against the mixture, by Gabler and Wolff's (1987) approximation, as in Bentler (1994)."""
    return TestResult(optimum.statistic, optimum.df, gabler_wolff_sf(optimum.statistic, eigenvalues(optimum)))


def peba(optimum: Optimum) -> TestResult:
    """The RLS statistic against the mixture with penalized block averages (Foldnes, Moss and Grønneberg 2024).

    The sorted eigenvalues are cut into blocks of ⌈d/4⌉; each weight is (its block's mean + the overall mean)/2.
    """
    feasibility.peba(optimum)
    values = eigenvalues(optimum)
    block = np.arange(len(values)) // math.ceil(len(values) / 4)
    weights = ((np.bincount(block, values) / np.bincount(block))[block] + values.mean()) / 2
    stat = rls(optimum).stat
    return TestResult(stat, optimum.df, mixture_sf(stat, weights))
