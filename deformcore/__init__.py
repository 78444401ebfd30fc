"""The mathematics of deformation analysis: arrays in, arrays out, in metres and radians.

Only the names in `__all__` are public. The modules behind them may change.
"""

from .adjustment import Adjustment, adjust
from .congruence import Comparison, compare
from .detectability import crossing, support
from .network import Kind, Network, NetworkError, Observations
from .planning import design
from .prior import Prior, prior_displacements
from .ratio import ratio_critical, ratio_risk, simulate_ratios
from .simulation import simulate_epoch, simulate_network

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
