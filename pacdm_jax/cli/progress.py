"""Progress on standard error."""

from tqdm import tqdm


def progress(total: int, unit: str, description: str) -> tqdm:
    """A bar on a terminal, and nothing in a log or a pipe."""
    return tqdm(total=total, unit=unit, desc=description, disable=None, leave=False)
