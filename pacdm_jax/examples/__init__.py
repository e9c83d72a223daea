"""Ready mechanisms. Their dimensions are named parameters."""

from ._crane import crane
from ._linkages import four_bar, slider_crank
from ._stewart import stewart

__all__ = ["crane", "four_bar", "slider_crank", "stewart"]
