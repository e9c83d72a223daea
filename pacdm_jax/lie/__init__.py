"""SO(3) and SE(3) as matrices, with any leading batch axes. Twists are angular first."""

from . import se3, so3

__all__ = ["se3", "so3"]
