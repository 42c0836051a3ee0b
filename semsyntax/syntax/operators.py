"""What each operator makes of a term. No other module compares their spellings."""

from typing import TYPE_CHECKING

LOADING = "=~"
WEIGHT = "<~"
REGRESSION = "~"
COVARIANCE = "~~"
INTERCEPT = "~1"
THRESHOLD = "|"
SCALE = "~*~"
MODERATION = ":~"


class Term:
    """A relation of the model text, or a row of the parameter table."""

    __slots__ = ()

    if TYPE_CHECKING:

        @property
        def lhs(self) -> str: ...

        @property
        def op(self) -> str: ...

        @property
        def rhs(self) -> str: ...

    @property
    def is_loading(self) -> bool:
        return self.op == LOADING

    @property
    def is_weight(self) -> bool:
        """Of an indicator in a composite."""
        return self.op == WEIGHT

    @property
    def is_regression(self) -> bool:
        return self.op == REGRESSION

    @property
    def is_path(self) -> bool:
        return self.op in (LOADING, REGRESSION)

    @property
    def is_variance(self) -> bool:
        return self.op == COVARIANCE and self.lhs == self.rhs

    @property
    def is_covariance(self) -> bool:
        """Of two different variables."""
        return self.op == COVARIANCE and self.lhs != self.rhs

    @property
    def is_second_moment(self) -> bool:
        """A variance or a covariance."""
        return self.op == COVARIANCE

    @property
    def is_intercept(self) -> bool:
        """Or a mean."""
        return self.op == INTERCEPT

    @property
    def is_threshold(self) -> bool:
        return self.op == THRESHOLD

    @property
    def is_scale(self) -> bool:
        return self.op == SCALE

    @property
    def is_coefficient(self) -> bool:
        """A new parameter in the formula of one that varies by row."""
        return self.op == MODERATION
