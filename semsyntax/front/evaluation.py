"""The part of `Fit` that diagnoses the model."""

from semsyntax.front.core import Core


class Evaluation(Core):
    __slots__ = ()
