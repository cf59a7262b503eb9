"""What held-out rows say about a model: skill, calibration, and which features matter."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from sklearn.inspection import permutation_importance

from daernn import metrics
from daernn.estimator import DAERNN
from daernn.experiments import evaluation
from daernn.experiments.datasets import Dataset
from daernn.experiments.evaluation import Fold, Yardstick

_MOST_ROWS = 3000  # for each diagnostic; more would not change a plot


@dataclass(frozen=True)
class Calibration:
    """The share of outcomes below their predicted quantile, at levels that the data can check.

    A censored row bounds F(Y | x). Under the true law that is uniform and independent of its
    bounds, so Kaplan-Meier or Turnbull estimates its distribution.
    """

    levels: np.ndarray
    observed: np.ndarray

    @classmethod
    def of(cls, folds: list[Fold]) -> "Calibration":
        ends = np.concatenate(
            [
                model._cdf_at_bounds(test.X, evaluation.pooled_outcomes([(model, test)]))
                for model, test in folds
            ]
        )
        closed = ends[np.isfinite(ends)]
        levels = np.arange(1, 100) / 100
        if np.isinf(ends[:, 1]).any():
            levels = levels[levels <= closed.max()]
        if np.isinf(ends[:, 0]).any():
            levels = levels[levels >= closed.min()]
        return cls(levels, 1 - metrics.marginal_survival(ends, levels))

    def coverage(self) -> dict[float, float]:
        below = dict(zip(self.levels.tolist(), self.observed.tolist(), strict=True))
        central = {0.8: (0.1, 0.9), 0.9: (0.05, 0.95)}
        return {
            p: below[b] - below[a] for p, (a, b) in central.items() if a in below and b in below
        }


@dataclass(frozen=True)
class Diagnostics:
    yardstick: Yardstick
    scores: dict[str, float]
    baseline: dict[str, float]  # the scores of a model with no covariates
    calibration: Calibration
    importance: pd.Series  # the rise in log loss when a feature is shuffled
    survival: pd.DataFrame  # by time: the mean fitted curve, and the nonparametric one

    def metrics(self) -> dict[str, float]:
        found = self.scores | {
            f"coverage_{p:.2f}": c for p, c in self.calibration.coverage().items()
        }
        if self.baseline.get("el_mean"):
            found["skill"] = 1 - self.scores["el_mean"] / self.baseline["el_mean"]
        return {f"test/{name}": value for name, value in found.items()}


def diagnose(data: Dataset, folds: list[Fold], yardstick: Yardstick, seed: int) -> Diagnostics:
    rng, share = np.random.default_rng(seed), _MOST_ROWS // len(folds)
    sampled = [(model, test.rows(rng.permutation(len(test))[:share])) for model, test in folds]
    return Diagnostics(
        yardstick,
        evaluation.scores(folds, yardstick),
        evaluation.scores([_without_covariates(data, fold, seed) for fold in folds], yardstick),
        Calibration.of(sampled),
        _importance(sampled, seed),
        _survival(sampled),
    )


def _without_covariates(data: Dataset, fold: Fold, seed: int) -> Fold:
    model, test = fold
    training = data.rows(np.flatnonzero(~data.X.index.isin(test.X.index)))
    constant = DAERNN(
        depth=1,
        width=1,
        members=1,
        batch_size=512,
        epochs=100 * min(1, 512 / len(training)),
        iterations=5,
        stopping="none",
        jumps=False,
        support=data.support,
        random_state=seed,
    ).fit(np.zeros((len(training), 1)), training.y, training.weights)
    constant.resolution_ = model.resolution_  # so that the two log losses compare
    return constant, replace(test, X=pd.DataFrame(np.zeros((len(test), 1))))


def _importance(folds: list[Fold], seed: int) -> pd.Series:
    names = folds[0][1].X.columns
    repeats = 3 if len(names) <= 20 else 1
    rises = [
        permutation_importance(
            model, test.X, test.y, n_repeats=repeats, random_state=seed, sample_weight=test.weights
        ).importances_mean
        for model, test in folds
    ]
    return pd.Series(np.mean(rises, axis=0), names).sort_values(ascending=False)


def _survival(folds: list[Fold]) -> pd.DataFrame:
    y = np.concatenate([test.y for _, test in folds])
    first, last = np.quantile(y[np.isfinite(y)], [0, 0.99])
    times = np.linspace(first, last, 200)
    fitted = np.concatenate([model.predict_survival(test.X, times) for model, test in folds])
    return pd.DataFrame(
        {"fitted": fitted.mean(0), "observed": metrics.marginal_survival(y, times)}, times
    )
