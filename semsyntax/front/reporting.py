"""The part of `Fit` that prints."""

from semsyntax.front.core import Core


class Reporting(Core):
    __slots__ = ()
