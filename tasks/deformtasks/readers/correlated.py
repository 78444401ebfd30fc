"""Between a covariance matrix, and the sigmas and correlations that a survey holds."""

from __future__ import annotations

import numpy as np

from deformcore.network import Array
from deformtasks.errors import InputError

from .survey import Correlation


def split(covariance: Array, first: int = 0) -> tuple[Array, list[Correlation]]:
    """Return the sigmas in a `covariance`, and its correlations from row `first` on."""
    sigmas = np.sqrt(covariance.diagonal())
    rho = np.triu(covariance / sigmas / sigmas[:, None], 1)
    rows, columns = np.nonzero(np.abs(rho) > 1e-12)
    pairs = (rows + first).tolist(), (columns + first).tolist()
    return sigmas, list(zip(*pairs, rho[rows, columns].tolist()))


def covariance_of(sigmas: Array, correlations: list[Correlation]) -> Array:
    """Return the covariance that `split` took into `sigmas` and `correlations`."""
    rho = np.eye(len(sigmas))
    for row, column, value in correlations:
        rho[row, column] = rho[column, row] = value
    return rho * sigmas * sigmas[:, None]


def refuse_indefinite(covariance: Array, line: int) -> None:
    """Raise InputError at this `line` unless a `covariance` is positive definite."""
    variances = covariance.diagonal()
    if np.isfinite(covariance).all() and (variances > 1e-20).all():
        sigmas = np.sqrt(variances)
        if np.linalg.eigvalsh(covariance / sigmas / sigmas[:, None])[0] > 1e-12:
            return
    raise InputError(
        "this covariance matrix is not positive definite. Export it again, in full "
        "and with no point held exactly",
        line,
    )
