"""Fitting a method to a data set, and scoring it on held-out rows."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from daernn import metrics
from daernn.base import CensoredRegressor
from daernn.errors import DataNotice, TailWarning
from daernn.experiments.config import Method
from daernn.experiments.datasets import Dataset
from daernn.metrics import LEVELS

Fold = tuple[CensoredRegressor, Dataset]  # a model, and rows that it has not seen


def fit_method(method: Method, data: Dataset, seed: int, **options: Any) -> CensoredRegressor:
    seen = data.seen_by(method)
    return (
        method.changed(support=data.support)
        .build(seed)
        .fit(seen.X, seen.y, seen.weights, **options)
    )


@contextmanager
def without_notices() -> Iterator[None]:
    """Notices about a part of the rows would repeat, or contradict, those about all of them."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataNotice)
        warnings.simplefilter("ignore", TailWarning)
        yield


@dataclass(frozen=True)
class Yardstick:
    """The expectile loss that is valid for a data set, if one is.

    It is that of the outcomes where they are known. Under right censoring it is that of
    min(Y, horizon), with censoring weights estimated from `reference`.
    """

    applies: bool
    horizon: float | None = None
    reference: np.ndarray | None = None

    @classmethod
    def of(cls, data: Dataset, horizon: float | None) -> "Yardstick":
        if data.truth is not None or not data.censoring_rate:
            return cls(True, horizon)
        if not metrics.is_right_censored(data.y):
            return cls(False)
        return cls(True, metrics.default_horizon(data.y) if horizon is None else horizon, data.y)

    def losses(self, folds: list[Fold]) -> np.ndarray:
        """The loss at each level, pooled over the folds."""
        predicted = np.concatenate(
            [
                model.predict_expectiles(test.X, LEVELS, horizon=self.horizon)
                for model, test in folds
            ]
        )
        y, weights = pooled_outcomes(folds), pooled_weights(folds)
        if self.reference is None or self.horizon is None:
            return metrics.expectile_loss(
                y[:, 0] if self.horizon is None else np.minimum(y[:, 0], self.horizon),
                predicted,
                LEVELS,
                weights,
            )
        return metrics.restricted_expectile_loss(
            y, predicted, LEVELS, self.horizon, self.reference, weights
        )

    def describe(self) -> str:
        if self.horizon is None:
            return "Expectile loss on held-out rows"
        weighted = "" if self.reference is None else ", weighted for censoring"
        return f"Expectile loss on held-out rows, up to the horizon {self.horizon:g}{weighted}"


def pooled_outcomes(folds: list[Fold]) -> np.ndarray:
    """The test rows' bounds, which are exact where the outcome before censoring is known."""
    return np.concatenate(
        [test.y if test.truth is None else np.column_stack([test.truth] * 2) for _, test in folds]
    )


def pooled_weights(folds: list[Fold]) -> np.ndarray:
    return np.concatenate([np.ones(len(t)) if t.weights is None else t.weights for _, t in folds])


def scores(folds: list[Fold], yardstick: Yardstick) -> dict[str, float]:
    log_losses = [-model.score(test.X, test.y, test.weights) for model, test in folds]
    sizes = [pooled_weights([fold]).sum() for fold in folds]
    result = {"log_loss": float(np.average(log_losses, weights=sizes))}
    return result | (by_level("el", yardstick.losses(folds)) if yardstick.applies else {})


def by_level(name: str, values: np.ndarray) -> dict[str, float]:
    named = {
        f"{name}_{level:.2f}": float(value) for level, value in zip(LEVELS, values, strict=True)
    }
    return named | {f"{name}_mean": float(values.mean())}


def held_out_predictions(folds: list[Fold]) -> pd.DataFrame:
    """One line for each test row, under its number in the data set or its line in the file."""
    parts = []
    for number, (model, test) in enumerate(folds):
        expectiles = model.predict_expectiles(test.X, LEVELS)
        columns = {
            "row": test.X.index,
            "fold": number,
            "lower": test.y[:, 0],
            "upper": test.y[:, 1],
            **({} if test.truth is None else {"truth": test.truth}),
            "mean": expectiles[:, LEVELS.index(0.5)],
            **{
                f"expectile_{level:.2f}": at for level, at in zip(LEVELS, expectiles.T, strict=True)
            },
        }
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts).sort_values("row")
