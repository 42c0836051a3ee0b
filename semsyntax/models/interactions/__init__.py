"""What products of factors and moderated parameters share: no one μ and Σ give the likelihood of their rows."""

from semsyntax.models.interactions import results  # noqa: F401 (it registers)
