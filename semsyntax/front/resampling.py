"""The part of `Fit` that resamples."""

from semsyntax.front.core import Core


class Resampling(Core):
    __slots__ = ()
