"""Parameters that are functions of the data, written with `:~`."""

from semsyntax.models.interactions.moderated import report, scores  # noqa: F401 (they register)
from semsyntax.models.interactions.moderated.kind import ModeratedParameters

__all__ = ["ModeratedParameters"]
