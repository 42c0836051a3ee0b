"""The classes that serve each feature. Each is imported only for a call that needs it, so a plain fit starts soon."""

# By the name of a feature in estimation/options/combinations.py. The first that a request uses fits the model.
MODEL_TYPES = {
    "two_level": "semsyntax.models.twolevel:TwoLevel",
    "latent_products": "semsyntax.models.interactions:Interactions",
    "moderation": "semsyntax.models.interactions:Interactions",
    "ordinal": "semsyntax.models.ordinal:Ordinal",
    "fiml": "semsyntax.models.fiml:FullInformation",
    "two_stage": "semsyntax.models.fiml:TwoStage",
    "robust_two_stage": "semsyntax.models.fiml:TwoStage",
    "downweight": "semsyntax.models.downweighted:Downweighted",
}

# Each with the features or options that ask for it. All that a request asks for apply, in this order.
MODEL_FEATURES = {
    "semsyntax.models.exploratory:Exploratory": ("efa", "rotation", "rotation_args"),
    "semsyntax.models.composites.rules:Composites": ("composites",),
    "semsyntax.models.correlations:Correlations": ("correlation",),
    "semsyntax.models.fiml.auxiliary:Auxiliaries": ("aux",),
    "semsyntax.estimation.options.parameter_options:Bounds": ("bounds",),
    "semsyntax.estimation.options.parameter_options:StartValues": ("start",),
}

# A function from the text of a population to the rules by which it is read.
POPULATION_RULES = "semsyntax.models.ordinal.model_type:population_rules"
