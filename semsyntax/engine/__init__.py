"""Options, start values, the optimizer and identification: from a table and a sample to a solution."""

# The engine dispatches to these by name, so they register before any of it runs.
import semsyntax.corrections.builtin
import semsyntax.estimators.builtin  # noqa: F401
