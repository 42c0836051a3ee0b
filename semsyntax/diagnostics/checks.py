"""What every diagnostic asks of a fit."""

from semsyntax.common.errors import EstimationError, SpecificationError
from semsyntax.engine.fitted import FittedModel
from semsyntax.syntax.parser import parse
from semsyntax.syntax.statements import Statement


def require_estimates(fitted: FittedModel, what: str) -> None:
    """Refuse a fit whose estimates are arbitrary."""
    if not fitted.converged:
        fault = "did not converge"
    elif not fitted.identified:
        fault = "is not identified"
    else:
        return
    raise EstimationError(
        f"{what} cannot be computed, because the model {fault}. fit.problems names the cause and a mend."
    )


def statements_in(text: object, option: str, example: str) -> list[Statement]:
    """Parse an argument that is model text, or a list of its lines."""
    lines = text if isinstance(text, list | tuple) else [text]
    if not lines or not all(isinstance(line, str) and line.strip() for line in lines):
        raise SpecificationError(f"{option} must be model text such as '{example}'; it is {text!r:.60}.")
    return list(parse("\n".join(map(str, lines))))
