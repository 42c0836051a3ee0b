from semsyntax.comparison.published import differentiating_parameters, scaled_difference
from semsyntax.front.comparing import Invariance, compare, fit_increments, invariance

__all__ = ["Invariance", "compare", "differentiating_parameters", "fit_increments", "invariance", "scaled_difference"]
