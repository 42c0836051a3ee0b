"""Parameters that are functions of the data, written with `:~`."""

from semsyntax.kinds.moderated import report, scores  # noqa: F401 (they register)
from semsyntax.kinds.moderated.kind import ModeratedParameters

__all__ = ["ModeratedParameters"]
