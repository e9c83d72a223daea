"""The error for an optional dependency that is not installed."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def needs_extra(extra: str, package: str, need: str) -> Iterator[None]:
    """If the block fails to import `package`, say how to install the extra that brings it."""
    try:
        yield
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] != package:
            raise
        command = f'pip install ".[{extra}]"'
        raise ImportError(f"{need}, from pacdm-jax[{extra}]: run {command} in a clone") from None
