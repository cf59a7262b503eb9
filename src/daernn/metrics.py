"""Scores and curves that remain valid under censoring."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from daernn.errors import InputError

LEVELS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)


def expectile_loss(
    y: ArrayLike, predicted: ArrayLike, levels: ArrayLike, weights: ArrayLike | None = None
) -> np.ndarray:
    """The mean of 0.5 |tau - 1(u < 0)| u^2 at each level tau, where u = y - predicted.

    It is zero or above, lower is better, and the true expectile minimises it.

    >>> expectile_loss([0, 2], [[1, 1], [1, 1]], [0.1, 0.5]).tolist()
    [0.25, 0.25]
    """
    residuals = np.asarray(y, dtype=float)[:, None] - np.asarray(predicted)
    losses = 0.5 * np.abs(np.asarray(levels) - (residuals < 0)) * residuals**2
    return np.average(losses, axis=0, weights=None if weights is None else np.asarray(weights))


def is_right_censored(y: np.ndarray) -> bool:
    """Whether every row is exact or right-censored."""
    return bool(np.all((y[:, 0] == y[:, 1]) | (y[:, 1] == np.inf)))


def censoring_survival(
    y: np.ndarray, at: np.ndarray, weights: np.ndarray | None = None
) -> np.ndarray:
    """Kaplan-Meier estimate of P(C >= at), for the censoring time C of right-censored bounds.

    At a tie the event comes first, so it is not at risk of being censored there.
    """
    weights = np.ones(len(y)) if weights is None else weights
    times, position = np.unique(y[:, 0], return_inverse=True)
    leaving = np.bincount(position, weights)
    censored = np.bincount(position, weights * (y[:, 1] == np.inf))
    at_risk = leaving[::-1].cumsum()[::-1] - leaving + censored
    hazard = np.divide(censored, at_risk, out=np.zeros_like(censored), where=censored > 0)
    return np.append(1.0, np.cumprod(1 - hazard))[np.searchsorted(times, at)]


def default_horizon(y: np.ndarray) -> float:
    """The 90th percentile of the follow-up, or earlier if under 20% are uncensored by then."""
    times = np.sort(y[:, 0])[: int(0.9 * len(y)) + 1]
    return float(times[censoring_survival(y, times) >= 0.2][-1])


def restricted_expectile_loss(
    y: np.ndarray,
    predicted: np.ndarray,
    levels: ArrayLike,
    horizon: float,
    reference: np.ndarray,
    weights: np.ndarray | None = None,
) -> np.ndarray:
    """The expectile loss of min(Y, horizon), by inverse probability of censoring weights.

    `reference` holds the right-censored bounds from which the censoring law is estimated. The
    true expectiles of min(Y, horizon) minimise it if censoring is independent of Y and X.
    """
    known = (y[:, 0] == y[:, 1]) | (y[:, 0] >= horizon)
    restricted = np.minimum(y[known, 0], horizon)
    uncensored = censoring_survival(reference, restricted)
    if not known.any() or uncensored.min() <= 0:
        raise InputError(f"Too few test rows are followed to the horizon {horizon:g}. Lower it.")
    inverse = (1 if weights is None else weights[known]) / uncensored
    return expectile_loss(restricted, predicted[known], levels, inverse)


def marginal_survival(y: np.ndarray, times: np.ndarray) -> np.ndarray:
    """P(Y > t) without covariates: Kaplan-Meier for one-sided censoring, otherwise Turnbull."""
    exact = y[:, 0] == y[:, 1]
    if is_right_censored(y):
        data = stats.CensoredData.right_censored(y[:, 0], ~exact)
        return stats.ecdf(data).sf.evaluate(times)
    if np.all(exact | (y[:, 0] == -np.inf)):
        mirrored = stats.CensoredData.right_censored(-y[:, 1], ~exact)
        return stats.ecdf(mirrored).cdf.evaluate(np.nextafter(-times, -np.inf))
    atoms, mass = _turnbull(y)
    return (1 - np.append(0.0, mass.cumsum())[np.searchsorted(atoms, times, "right")]).clip(0, 1)


def _turnbull(y: np.ndarray, sweeps: int = 500) -> tuple[np.ndarray, np.ndarray]:
    # Self-consistency over the upper bounds, the only places where mass is needed. A row covers
    # a run of them, so that a sweep is two cumulative sums.
    atoms = np.unique(y[:, 1])
    stop = np.searchsorted(atoms, y[:, 1], "right")
    start = np.minimum(np.searchsorted(atoms, y[:, 0], "right"), stop - 1)
    mass = np.full(len(atoms), 1 / len(atoms))
    for _ in range(sweeps):
        total = np.append(0.0, mass.cumsum())
        share = 1 / np.maximum(total[stop] - total[start], 1e-12) / len(y)
        change = np.bincount(start, share, len(total)) - np.bincount(stop, share, len(total))
        mass = mass * change.cumsum()[:-1]
    return atoms, mass
