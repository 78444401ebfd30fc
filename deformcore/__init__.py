"""The mathematics of deformation analysis, on arrays in metres and radians.

Only the names in `__all__` are public. The modules behind them may change.
"""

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
