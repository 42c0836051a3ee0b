"""The difference tests by name. Each takes a `Pair`."""

from collections.abc import Callable
from typing import Any

from semsyntax.corrections.registry import TestResult

METHODS: dict[str, Callable[[Any], TestResult]] = {}
