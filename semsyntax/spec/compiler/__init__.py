"""RAM → index arrays, once; then θ → Σ(θ), μ(θ) and the Jacobian Δ. Leading axes are a batch."""
