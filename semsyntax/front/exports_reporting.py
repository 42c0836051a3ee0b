from semsyntax.front.reporting import side_by_side
from semsyntax.reports.summary import Summary

__all__ = ["Summary", "side_by_side"]
