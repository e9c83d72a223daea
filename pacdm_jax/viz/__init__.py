"""Pictures of any mechanism. All but `page` need the extra `plot`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ..extras import needs_extra
from .webpage import page

__all__ = ["animate", "compare", "draw", "history", "modes", "page"]

# These import Matplotlib, so each is loaded when it is first used.
_MODULES = {"animate": "animation", "history": "charts"}
_MODULES |= dict.fromkeys(("compare", "draw", "modes"), "figures")

if TYPE_CHECKING:
    from .plots.animation import animate
    from .plots.charts import history
    from .plots.figures import compare, draw, modes
else:

    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        with needs_extra("plot", "matplotlib", f"viz.{name} needs Matplotlib"):
            return getattr(import_module(f".plots.{_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
