"""The options that both kinds of nonlinear model take."""

from collections.abc import Mapping
from functools import partial
from typing import ClassVar

from semsyntax.kinds.incomplete.kind import FullInformation
from semsyntax.kinds.incomplete.sample import FullInformationSample, incomplete_sample
from semsyntax.options.kind import LikelihoodKind
from semsyntax.sample.sample import MomentBuilder


class NonlinearKind(LikelihoodKind):
    """Continuous rows, complete or not, given their fixed covariates. Its blocks are `NonlinearBlock`s."""

    includes = (FullInformation.name,)
    remedies: ClassVar[Mapping[str, str]] = {
        "ordinal": "To take the items as numbers, pass ordered=False and estimator='MLR'.",
        "two-stage": "Use missing='ml' (FIML).",
        "downweighted": "Leave out downweight=.",
    }
    is_linear = False
    takes_fixed_covariates = True

    def builder(self) -> MomentBuilder:
        if self.missing not in FullInformation.methods:
            return MomentBuilder()
        build = partial(incomplete_sample, FullInformationSample)
        return MomentBuilder(build, keeps_incomplete=True, keeps_incomplete_covariates=self.missing == "ml_x")

    @property
    def missing_title(self) -> str:
        return FullInformation.methods.get(self.missing, super().missing_title)
