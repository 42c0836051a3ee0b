"""The part of `Fit` that draws."""

from semsyntax.front.core import Core


class Drawing(Core):
    __slots__ = ()
