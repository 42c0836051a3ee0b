"""Published data for examples and teaching. Every call returns a fresh copy."""

from semsyntax.datasets.cases import holzinger_swineford, political_democracy
from semsyntax.datasets.summaries import SummaryStatistics, teacher_stress, wheaton

__all__ = ["SummaryStatistics", "holzinger_swineford", "political_democracy", "teacher_stress", "wheaton"]
