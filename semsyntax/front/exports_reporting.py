from semsyntax.reports.summary import Summary

__all__ = ["Summary"]
