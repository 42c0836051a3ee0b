"""What a path diagram shows: its nodes, its edges and their labels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from semsyntax.common.distributions import two_sided_pvalue
from semsyntax.common.errors import SpecificationError
from semsyntax.common.wording import suggestion
from semsyntax.estimation.fitted import FittedModel
from semsyntax.plots.options import DiagramOptions, chosen_blocks, panel_title
from semsyntax.plots.text import number, printable
from semsyntax.results.standardized import standardizer_of
from semsyntax.results.tables import standard_errors
from semsyntax.spec.parameter import Parameter, Status
from semsyntax.spec.table import ParameterTable


@dataclass(frozen=True)
class Variable:
    name: str
    lines: tuple[str, ...]
    """The name as it is shown."""
    latent: bool
    note: str = ""
    """Its mean or intercept."""


@dataclass(frozen=True)
class Arrow:
    """A loading (`=~`), a regression (`~`), or a covariance or variance (`~~`)."""

    tail: str
    head: str
    op: str
    text: str
    fixed: bool

    @property
    def directed(self) -> bool:
        return self.op != "~~"

    @property
    def variance(self) -> bool:
        return self.tail == self.head


@dataclass(frozen=True)
class Panel:
    title: str
    variables: tuple[Variable, ...]
    arrows: tuple[Arrow, ...]

    @property
    def explained(self) -> set[str]:
        """The variables whose variance is a residual's."""
        return {arrow.head for arrow in self.arrows if arrow.directed}


@dataclass(frozen=True)
class Graph:
    panels: tuple[Panel, ...]
    downward: bool
    alarms: tuple[str, ...]
    """Why the numbers cannot be trusted."""
    footnote: str


# From a solution to the variables and arrows of its diagram.


MAX_VARIABLES, MAX_ARROWS = 150, 250
_STAR_LEVELS = np.array([0.05, 0.01, 0.001])


def graph_of(fitted: FittedModel, options: DiagramOptions) -> Graph:
    table = fitted.reported.table
    blocks = chosen_blocks(table, options.group)
    known = {name for block in table.blocks for name in (*block.roles.observed, *block.roles.latent)}
    for name in options.names:
        if name not in known:
            raise SpecificationError(
                f"names has {name!r}, which is not a variable of the model.{suggestion(name, sorted(known))}"
            )
    small = fitted.reported.small_loadings(options.cutoff)
    shown = {block: [index for index in table.block_indices[block] if index not in small] for block in blocks}
    for block, indices in shown.items():
        roles = table.blocks[block].roles
        _check_size(len(roles.observed) + len(roles.latent), "variables", MAX_VARIABLES)
        parameters = (table.parameters[index] for index in indices)
        _check_size(sum(_drawn(p) and p.lhs != p.rhs for p in parameters), "arrows", MAX_ARROWS)
    texts = _estimate_texts(fitted, options)
    starred = any(text.endswith("*") for text in texts)
    footnotes = ["* p < .05   ** p < .01   *** p < .001"] if starred else []
    if small:
        footnotes.append(f"Standardized exploratory loadings below {options.cutoff:g} are left out.")
    faults = {
        "NOT CONVERGED: do not report these values.": not fitted.converged,
        "NOT IDENTIFIED: some values are arbitrary.": not fitted.identified,
        "NOT ADMISSIBLE: some values are impossible.": fitted.converged and not fitted.admissible,
    }
    panels = tuple(_panel(table, block, indices, texts, options) for block, indices in shown.items())
    return Graph(panels, options.downward, tuple(filter(faults.get, faults)), "   ".join(footnotes))


def _check_size(size: int, what: str, limit: int) -> None:
    if size > limit:
        raise SpecificationError(
            f"The model has {size:,} {what}, past the limit of {limit} for a diagram. "
            "Report fit.parameter_estimates() as a table instead."
        )


def _absent(p: Parameter) -> bool:
    return p.status is Status.COVARIATE or (p.status is Status.FIXED and p.value == 0)


def _drawn(p: Parameter) -> bool:
    """A path fixed at 0 stays, as the origin of a growth model's time does; a covariance fixed at 0 is no arrow."""
    is_arrow = p.is_weight or (p.is_path and not p.is_placeholder) or (p.is_second_moment and not _absent(p))
    return is_arrow and not p.hidden


def _estimate_texts(fitted: FittedModel, options: DiagramOptions) -> list[str]:
    """What is written for each parameter."""
    parameters = fitted.reported.table.parameters
    kind = options.standardization
    if not options.estimates:
        return [""] * len(parameters)
    values = standardizer_of(fitted, kind).values(fitted.reported.values) if kind else fitted.reported.values
    texts = [number(value, options.digits) for value in values[: len(parameters)].tolist()]
    if options.stars:
        with np.errstate(all="ignore"):
            se = standard_errors(fitted, fitted.covariance)[: len(parameters)]
            pvalues = two_sided_pvalue(fitted.reported.values / se)
        for index, p in enumerate(parameters):
            if p.lhs != p.rhs:
                texts[index] += "*" * np.count_nonzero(pvalues[index] < _STAR_LEVELS)
    return texts


def _panel(
    table: ParameterTable, place: int, indices: Sequence[int], texts: Sequence[str], options: DiagramOptions
) -> Panel:
    block = table.blocks[place]
    roles = block.roles
    explained = {r.lhs for r in block.relations if r.is_regression}.union(*roles.indicators.values())
    # A random slope bears its name.
    slopes = {}
    for relation in block.relations:
        if (names := relation.modifiers.slope) and (name := names[block.group % len(names)]):
            slopes[relation.lhs, relation.op, relation.rhs] = printable(options.names.get(name, name))
    arrows = []
    notes = {}
    for index in indices:
        p = table.parameters[index]
        text = texts[index]
        if p.hidden or p.lhs in roles.auxiliary:
            continue
        if _drawn(p) and (options.variances or p.lhs != p.rhs):
            tail, head = (p.rhs, p.lhs) if p.is_regression or p.is_weight else (p.lhs, p.rhs)
            arrows.append(Arrow(tail, head, p.op, slopes.get(p.key, text), p.status is Status.FIXED))
        elif p.is_intercept and text and not _absent(p) and (options.intercepts or p.lhs in roles.latent):
            notes[p.lhs] = f"{'int.' if p.lhs in explained else 'mean'} {text}"
    variables = []
    for name in (*roles.latent, *roles.observed):
        if name not in roles.auxiliary:
            lines = str(options.names.get(name, name)).split("\n")
            variables.append(Variable(name, tuple(map(printable, lines)), name in roles.latent, notes.get(name, "")))
    return Panel(panel_title(table, place), tuple(variables), tuple(arrows))
