"""Convert between a covariance matrix and a survey's sigmas and correlations."""

from __future__ import annotations

import numpy as np

from deformcore.network import Array
from deformtasks.errors import InputError

from .survey import Correlation


def split(covariance: Array, first: int = 0) -> tuple[Array, list[Correlation]]:
    """Return the sigmas and the correlations, with the rows numbered from `first`."""
    sigmas = np.sqrt(covariance.diagonal())
    rho = np.triu(covariance / sigmas / sigmas[:, None], 1)
    rows, columns = np.nonzero(np.abs(rho) > 1e-12)
    pairs = (rows + first).tolist(), (columns + first).tolist()
    return sigmas, list(zip(*pairs, rho[rows, columns].tolist()))


def covariance_of(sigmas: Array, correlations: list[Correlation]) -> Array:
    """Build a covariance matrix. This is the inverse of `split`."""
    rho = np.eye(len(sigmas))
    for row, column, value in correlations:
        rho[row, column] = rho[column, row] = value
    return rho * sigmas * sigmas[:, None]


def refuse_indefinite(covariance: Array, line: int) -> None:
    """Raise InputError unless the covariance matrix is positive definite."""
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
