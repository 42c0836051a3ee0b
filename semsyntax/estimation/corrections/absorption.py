from semsyntax.estimation.corrections import residual

absorbs_factors = residual.is_invariant_under_factors
absorbs_any_scales = residual.is_scale_invariant
