"""The mathematics of deformation analysis, on arrays in metres and radians.

Only the names in `__all__` are public. The modules behind them may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .adjustment.epoch import Adjustment, adjust
    from .comparison.congruence import Comparison, compare
    from .comparison.prior import Prior, PriorDisplacements, prior_displacements
    from .network import Kind, Network, NetworkError, Observations
    from .preanalysis import Design, design
    from .series.following import Series, monitor
    from .simulation import simulate_epoch, simulate_network
    from .stats.detectability import Support, crossing, support
    from .stats.ratio import ratio_critical, ratio_risk, simulate_ratios

__version__ = "0.5.0"
__all__ = [
    "Adjustment",
    "Comparison",
    "Design",
    "Kind",
    "Network",
    "NetworkError",
    "Observations",
    "Prior",
    "PriorDisplacements",
    "Series",
    "Support",
    "adjust",
    "compare",
    "crossing",
    "design",
    "monitor",
    "prior_displacements",
    "ratio_critical",
    "ratio_risk",
    "simulate_epoch",
    "simulate_network",
    "simulate_ratios",
    "support",
]

# A module is imported when one of its names is first used. So reading a file does not
# wait for scipy, and an adjustment does not wait for the series.
_MODULES = {
    ".adjustment.epoch": ("Adjustment", "adjust"),
    ".comparison.congruence": ("Comparison", "compare"),
    ".comparison.prior": ("Prior", "PriorDisplacements", "prior_displacements"),
    ".network": ("Kind", "Network", "NetworkError", "Observations"),
    ".preanalysis": ("Design", "design"),
    ".series.following": ("Series", "monitor"),
    ".simulation": ("simulate_epoch", "simulate_network"),
    ".stats.detectability": ("Support", "crossing", "support"),
    ".stats.ratio": ("ratio_critical", "ratio_risk", "simulate_ratios"),
}


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _MODULES.items():
            if name in names:
                return getattr(import_module(module, __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
