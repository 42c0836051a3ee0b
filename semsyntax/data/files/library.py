"""Calls into the libraries that read binary formats."""

from collections.abc import Iterator
from contextlib import contextmanager

from semsyntax.common.errors import DataError, SemError


@contextmanager
def reading(kind: str) -> Iterator[None]:
    """A damaged file makes these libraries raise errors of almost any type, Rust's panics too; all become one."""
    try:
        yield
    except (SemError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        fix = "Pass the right encoding=" if "encod" in str(error) or "codec" in str(error) else "Save it again"
        raise DataError(
            f"It starts as {kind} files do, but is damaged, protected or of another kind ({error}). "
            f"{fix}, or export it as CSV."
        ) from error
