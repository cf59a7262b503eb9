"""What every estimator shares: checking input, answering questions, and saving."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted
from threadpoolctl import ThreadpoolController

from daernn import bounds
from daernn.data import arguments
from daernn.data.features import Feature, as_frame, encode, has_names, learn_features
from daernn.errors import InputError, TrainingError, first_few
from daernn.model.forecast import Forecast
from daernn.model.reach import Reach
from daernn.model.scale import OutcomeScale
from daernn.model.settings import check_settings
from daernn.model.storage import write_model

_BLOCK = 1024  # rows answered at once, so that nothing of size rows x levels is held
_PARALLEL_FROM = 30_000  # rows
_RESOLUTION = 0.01  # of an exact value in `score`, as a share of the outcome's spread


@dataclass(frozen=True)
class FitTask:
    """Checked training data, and how to run the fit."""

    x: np.ndarray
    y: np.ndarray
    weights: np.ndarray
    seed: int
    trainer: dict[str, Any]
    checkpoint: Path | None


class CensoredRegressor(RegressorMixin, BaseEstimator, ABC):
    """A model of the whole conditional law of an outcome that is known only within bounds.

    In the `predict` methods, `given` states what is already known of each outcome: a number or one
    for each row that it exceeds, or (n, 2) bounds. Answers are then conditional on that, and
    still measured from zero. With a `horizon`, they describe min(Y, horizon).
    """

    support: tuple[float | None, float | None] | None
    random_state: int | None
    scale_: OutcomeScale
    history_: list[dict[str, float]]

    @abstractmethod
    def _fit(self, task: FitTask) -> None:
        """Learn from `task`. `scale_` is the outcome's own scale, and may be replaced."""

    @abstractmethod
    def _forecast(self, x: np.ndarray) -> Forecast: ...

    @abstractmethod
    def _export(self) -> tuple[dict[str, Any], dict[str, torch.Tensor]]: ...

    @abstractmethod
    def _restore(self, details: dict[str, Any], tensors: dict[str, torch.Tensor]) -> None: ...

    def _usable(self, y: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The bounds and weights as this method treats them."""
        return y, weights

    def _draws(self, forecast: Forecast, uniform: np.ndarray, y: np.ndarray) -> np.ndarray:
        return forecast.quantiles(uniform, y)

    def _check_settings(self) -> None:
        check_settings(self.get_params())
        arguments.support(self.support)

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: ArrayLike | None = None,
        *,
        trainer: dict[str, Any] | None = None,
        checkpoint: str | PathLike[str] | None = None,
    ) -> Self:
        """Learn from features `X` and outcomes `y`: (n, 2) bounds, exact values, or records.

        `trainer` holds arguments for Lightning's Trainer, such as `accelerator`, `logger` and
        `callbacks`. With a `checkpoint` folder, calling again resumes an interrupted fit.
        """
        self.__dict__.pop("reach_", None)  # a fit that fails must not leave half a model usable
        self._check_settings()
        frame, floor_and_ceiling = as_frame(X), arguments.support(self.support)
        y = arguments.outcomes(y, len(frame), floor_and_ceiling)
        weights = arguments.weights(sample_weight, len(y)) * np.isfinite(y).any(axis=1)
        informative = weights > 0
        arguments.require_learnable(y[informative])
        reach, spread = Reach.of(y[informative]), arguments.spread(y[informative])
        y[informative], weights[informative] = self._usable(y[informative], weights[informative])
        if not (used := weights > 0).all():
            frame, y, weights = frame[used], y[used], weights[used]
        self._set_features(learn_features(frame), has_names(frame))
        self.scale_ = OutcomeScale(1.0, *floor_and_ceiling).standardised(y)
        self.resolution_, self.history_ = _RESOLUTION * spread, []
        seed = self.random_state
        task = FitTask(
            encode(frame, self.features_),
            y,
            weights / weights.mean(),
            int(np.random.default_rng().integers(2**32) if seed is None else seed),
            trainer or {},
            None if checkpoint is None else Path(checkpoint),
        )
        with _threads_for(len(y)):
            self._fit(task)
        self.reach_ = reach
        return self

    def predict(
        self, X: Any, *, given: ArrayLike | None = None, horizon: float | None = None
    ) -> np.ndarray:
        """The mean, (n,)."""
        return self.predict_expectiles(X, [0.5], given=given, horizon=horizon)[:, 0]

    def predict_expectiles(
        self,
        X: Any,
        levels: ArrayLike,
        *,
        given: ArrayLike | None = None,
        horizon: float | None = None,
    ) -> np.ndarray:
        """The expectiles at `levels` between 0 and 1, (n, len(levels))."""
        wanted, limit = arguments.levels(levels), arguments.horizon(horizon)
        result = self._answer(X, given, lambda at, known: at.expectiles(wanted, known, limit))
        self.reach_.warn_if_beyond(*self._span_of_mean(limit))
        return result

    def predict_quantiles(
        self, X: Any, levels: ArrayLike, *, given: ArrayLike | None = None
    ) -> np.ndarray:
        """The quantiles at `levels` between 0 and 1, (n, len(levels))."""
        wanted = arguments.levels(levels)
        result = self._answer(X, given, lambda at, known: at.quantiles(wanted, known))
        self.reach_.warn_if_beyond(result.min(initial=np.inf), result.max(initial=-np.inf))
        return result

    def predict_survival(
        self, X: Any, times: ArrayLike, *, given: ArrayLike | None = None
    ) -> np.ndarray:
        """P(Y > t) at each of `times`, (n, len(times))."""
        wanted = arguments.times(times)
        result = self._answer(X, given, lambda at, known: at.survival(wanted, known))
        self.reach_.warn_if_beyond(wanted.min(), wanted.max())
        return result

    def impute(
        self, X: Any, y: Any, draws: int | None = None, random_state: int | None = None
    ) -> np.ndarray:
        """`y` with each censored row drawn inside its bounds: (n,), or (n, draws).

        The draws are seeded by `random_state`, or else by the estimator's.
        """
        count = arguments.draws(draws)
        rng = np.random.default_rng(self.random_state if random_state is None else random_state)
        completed = self._answer(
            X,
            bounds.as_bounds(y),
            lambda at, known: self._draws(at, rng.random((len(known), count)), known),
        )
        self.reach_.warn_if_beyond(self.reach_.low, completed.max(initial=-np.inf))
        return completed[:, 0] if draws is None else completed

    def score(self, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> float:
        """The mean log-probability of the bounds `y`. Higher is better, and 0 is the most.

        An exact value counts as an interval of 1% of the training outcomes' spread. The true law
        maximises this score if, given the features, censoring is independent of the outcome.
        """

        def log_probability(at: Forecast, known: np.ndarray) -> np.ndarray:
            margin = np.maximum(self.resolution_ - np.diff(known), 0) / 2
            return at.log_probability(known + margin * [-1, 1])

        scores = self._answer(X, bounds.as_bounds(y), log_probability, within_support=False)
        # One row that a model rules out must not decide a comparison alone.
        scores = np.maximum(scores, -30)
        return float(np.average(scores, weights=arguments.weights(sample_weight, len(scores))))

    def _span_of_mean(self, horizon: float | None = None) -> tuple[float, float]:
        """The outcomes that an expectile depends on. A floor bounds the unobserved lower tail."""
        lowest = -np.inf if self.scale_.floor == -np.inf else self.reach_.low
        return lowest, self.scale_.ceiling if horizon is None else horizon

    def _cdf_at_bounds(self, X: Any, y: np.ndarray) -> np.ndarray:
        """Bounds on F(Y | x). An end is open where it says nothing."""

        def cdf(at: Forecast, known: np.ndarray) -> np.ndarray:
            return 1 - at.survival(known, None)

        ends = self._answer(X, y, cdf, within_support=False)
        ends[y[:, 0] <= self.scale_.floor, 0] = -np.inf
        ends[y[:, 1] >= self.scale_.ceiling, 1] = np.inf
        return ends

    def save(self, folder: str | PathLike[str]) -> None:
        """Write the model to `folder`, replacing a model that is there and nothing else."""
        check_is_fitted(self)
        details, tensors = self._export()
        settings = self.get_params()
        if self.support is not None:
            settings["support"] = _finite_or_none(arguments.support(self.support))
        scale = asdict(self.scale_)
        description = {
            "estimator": type(self).__name__,
            "settings": {
                k: v.item() if isinstance(v, np.generic) else v for k, v in settings.items()
            },
            "features": [asdict(feature) for feature in self.features_],
            "named_features": hasattr(self, "feature_names_in_"),
            "scale": {name: value for name, value in scale.items() if math.isfinite(value)},
            "reach": asdict(self.reach_),
            "resolution": self.resolution_,
            "history": self.history_,
            "details": details,
        }
        write_model(Path(folder), description, tensors)

    @classmethod
    def _from_saved(cls, saved: dict[str, Any], tensors: dict[str, torch.Tensor]) -> Self:
        model = cls(**saved["settings"])
        model.support = None if model.support is None else (model.support[0], model.support[1])
        model._check_settings()
        model._set_features([Feature(**f) for f in saved["features"]], saved["named_features"])
        model.scale_, model.reach_ = OutcomeScale(**saved["scale"]), Reach(**saved["reach"])
        model.resolution_, model.history_ = saved["resolution"], saved["history"]
        model._restore(saved["details"], tensors)
        return model

    def _set_features(self, features: list[Feature], named: bool) -> None:
        self.features_, self.n_features_in_ = features, len(features)
        self.__dict__.pop("feature_names_in_", None)
        if named:
            self.feature_names_in_ = np.array([f.name for f in features], dtype=object)

    def _encode(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        frame = as_frame(X)
        if hasattr(self, "feature_names_in_") and has_names(frame):
            if missing := [name for name in self.feature_names_in_ if name not in frame]:
                raise InputError(f"X lacks the column {first_few(map(repr, missing))}.")
            frame = frame[list(self.feature_names_in_)]
        elif frame.shape[1] != self.n_features_in_:
            raise InputError(
                f"X has {frame.shape[1]} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input."
            )
        return encode(frame, self.features_)

    @torch.no_grad()
    def _answer(
        self,
        X: Any,
        given: ArrayLike | None,
        question: Callable[[Forecast, Any], np.ndarray],
        within_support: bool = True,
    ) -> np.ndarray:
        """Put `question` to each block of rows, with what is known of their outcomes."""
        x = self._encode(X)
        support = arguments.support(self.support if within_support else None)
        known = None if given is None else arguments.given(given, len(x), support)
        with _threads_for(len(x)):
            for start in range(0, max(len(x), 1), _BLOCK):
                rows = slice(start, start + _BLOCK)
                block = question(self._forecast(x[rows]), None if known is None else known[rows])
                if start == 0:
                    result = np.empty((len(x), *block.shape[1:]))
                result[rows] = block
        if not np.isfinite(result).all():
            raise TrainingError("The predictions are not finite. Refit with a lower learning_rate.")
        return result

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "reach_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.regressor_tags.poor_score = True  # `score` is a log-probability, not R^2
        return tags


def _finite_or_none(values: tuple[float, float]) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values]


_thread_pools = cache(ThreadpoolController)


@contextmanager
def _threads_for(rows: int) -> Iterator[None]:
    """One thread for small tables: no slower, and the result is the same on any number of cores."""
    before = torch.get_num_threads()
    try:
        torch.set_num_threads(1 if rows <= _PARALLEL_FROM else before)
        with _thread_pools().limit(limits=1, user_api="blas"):
            yield
    finally:
        torch.set_num_threads(before)
