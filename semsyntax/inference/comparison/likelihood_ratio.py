"""The former home of `carried_values`, for the module that still imports it from here."""

from semsyntax.inference.comparison.nesting import carried_values

__all__ = ["carried_values"]
