"""Ready mechanisms. Their dimensions are named parameters, and all have masses."""

from ._classics import andrews, bennett, jansen
from ._crane import crane
from ._linkages import four_bar, slider_crank
from ._robots import ankle, delta, excavator
from ._stewart import dietmaier, stewart

__all__ = [
    "andrews",
    "ankle",
    "bennett",
    "crane",
    "delta",
    "dietmaier",
    "excavator",
    "four_bar",
    "jansen",
    "slider_crank",
    "stewart",
]
