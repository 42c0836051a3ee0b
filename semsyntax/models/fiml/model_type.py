"""FIML and two-stage ML."""

from functools import partial

from semsyntax.data.sample import MomentBuilder
from semsyntax.estimation.model_type import ModelType
from semsyntax.models.fiml.sample import FullInformationSample, IncompleteSample, TwoStageSample, incomplete_sample


class Incomplete(ModelType):
    """Values that are missing at random. The sample moments are ML estimates, by the EM algorithm."""

    @property
    def title(self) -> str:
        return f"missing='{self.missing}'"


class FullInformation(Incomplete):
    """The likelihood of each case's observed values (Arbuckle 1996)."""

    name = "full information"
    methods = ("ml", "ml_x")

    def builder(self) -> MomentBuilder:
        build = partial(incomplete_sample, FullInformationSample)
        return MomentBuilder(build, keeps_incomplete=True, keeps_incomplete_covariates=self.missing == "ml_x")


class TwoStage(Incomplete):
    """Complete-data ML on the EM estimates, with the Γ of those estimates (Savalei and Bentler 2009)."""

    name = "two-stage"

    def builder(self) -> MomentBuilder:
        sample = TwoStageSample if self.missing == "two_stage" else IncompleteSample
        return MomentBuilder(partial(incomplete_sample, sample), keeps_incomplete=True)
