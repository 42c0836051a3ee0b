"""Models set against each other: nesting, difference tests, Bentler and Bonett's framework, invariance."""
