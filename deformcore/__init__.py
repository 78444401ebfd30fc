"""The mathematics of deformation analysis, on arrays in metres and radians.

Only the names in `__all__` are public. The modules behind them may change.
"""

from .adjustment.epoch import Adjustment, adjust
from .comparison.congruence import Comparison, compare
from .comparison.prior import Prior, prior_displacements
from .network import Kind, Network, NetworkError, Observations
from .preanalysis import design
from .simulation import simulate_epoch, simulate_network
from .stats.detectability import crossing, support
from .stats.ratio import ratio_critical, ratio_risk, simulate_ratios

__all__ = [
    "Adjustment",
    "Comparison",
    "Kind",
    "Network",
    "NetworkError",
    "Observations",
    "Prior",
    "adjust",
    "compare",
    "crossing",
    "design",
    "prior_displacements",
    "ratio_critical",
    "ratio_risk",
    "simulate_epoch",
    "simulate_network",
    "simulate_ratios",
    "support",
]
