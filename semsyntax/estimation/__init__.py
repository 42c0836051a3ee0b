"""From statements, data and options to a fitted model, with its warnings and the parameters that it reports."""

# The engine dispatches to these by name, so they register before any of it runs.
import semsyntax.estimation.corrections.builtin
import semsyntax.estimation.estimators.builtin  # noqa: F401
