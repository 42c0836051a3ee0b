"""Warning filters belong to the whole process, so a fit in one thread must not touch them even for a moment."""

import warnings

import scipy.optimize

import semsyntax as ss
from tests.examples import holzinger


def test_a_constrained_fit_leaves_the_filters_alone(monkeypatch):
    minimize = scipy.optimize.minimize
    seen = []

    def watched(*arguments, **options):
        seen.append(list(warnings.filters))
        return minimize(*arguments, **options)

    monkeypatch.setattr(scipy.optimize, "minimize", watched)
    before = list(warnings.filters)
    ss.cfa("f =~ x1 + p*x2 + q*x3\np == 2*q^2", holzinger())
    assert seen and all(filters == before for filters in seen)
    assert warnings.filters == before
