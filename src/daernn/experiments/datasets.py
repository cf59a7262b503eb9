"""The data that a config describes, and their division into training and test rows."""

import hashlib
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import KFold

from daernn import bounds, metrics
from daernn.data import arguments, censoring, public, simulations
from daernn.errors import InputError, RowError
from daernn.experiments.config import Config, FileData, Method, SimulatedData

_BY_ROW = ("y", "weights", "truth", "true_expectiles")
_yvr, _whas = cache(public.yvr), cache(public.whas)


@dataclass(frozen=True)
class Dataset:
    """`truth` holds the outcomes before censoring. Only Oracle and the test scores may see it."""

    name: str
    X: pd.DataFrame
    y: np.ndarray
    weights: np.ndarray | None = None
    truth: np.ndarray | None = None
    true_expectiles: np.ndarray | None = None
    support: tuple[float | None, float | None] | None = None
    outcome: str = "outcome"
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.y)

    def rows(self, chosen: np.ndarray) -> "Dataset":
        present = (name for name in _BY_ROW if getattr(self, name) is not None)
        parts: dict[str, Any] = {name: getattr(self, name)[chosen] for name in present}
        return replace(self, X=self.X.iloc[chosen], **parts)

    def seen_by(self, method: Method) -> "Dataset":
        """What `method` may learn from."""
        y = self.y
        if method.estimator == "Oracle" and self.truth is not None:
            y = bounds.as_bounds(self.truth)
        return replace(self, y=y, truth=None, true_expectiles=None)

    @property
    def censoring_rate(self) -> float:
        return float(np.mean(self.y[:, 0] != self.y[:, 1]))

    def digest(self) -> str:
        digest = hashlib.sha256(repr(list(self.X.columns)).encode())
        for array in (pd.util.hash_pandas_object(self.X, index=False), self.y, self.weights):
            digest.update(b"" if array is None else np.ascontiguousarray(array).data)
        return digest.hexdigest()[:16]

    def summary(self) -> list[str]:
        counts = bounds.count_kinds(self.y)
        kinds = (
            f"{count:,} {kind if kind == 'exact' else f'{kind}-censored'}"
            for kind, count in counts.items()
            if count
        )
        return [
            f"{self.name}: {len(self):,} rows ({', '.join(kinds)}).",
            f"Features: {', '.join(self.X.columns)}.",
            *self.notes,
        ]


def load_dataset(config: Config) -> Dataset:
    source, rng = config.data, np.random.default_rng([config.seed, 0])
    if isinstance(source, FileData):
        dataset = _from_file(source)
    elif isinstance(source, SimulatedData):
        drawn = simulations.simulate(source.kind, source.error, source.n, rng)
        dataset = Dataset(
            f"{source.kind} {source.error}",
            drawn.X,
            bounds.as_bounds(drawn.y),
            truth=drawn.y,
            true_expectiles=drawn.expectiles(metrics.LEVELS),
        )
    elif source.kind == "yvr":
        X, rain = _yvr()
        dataset = Dataset("yvr", X, bounds.as_bounds(rain), truth=rain, outcome="precipitation, mm")
    else:
        dataset = Dataset("whas", *_whas(), support=(0, None), outcome="days survived")
    if config.censoring.kind != "none":
        dataset = _censored(dataset, config)
    dataset = replace(dataset, support=config.method.settings.get("support") or dataset.support)
    try:
        arguments.outcomes(dataset.y, len(dataset), arguments.support(dataset.support))
    except RowError as error:  # a file's rows are numbered as its reader shows them
        where = list(dataset.X.index[error.rows])
        raise InputError(f"{dataset.name}: {error.worded('row', where)}") from None
    arguments.require_learnable(dataset.y)
    return dataset


def _from_file(source: FileData) -> Dataset:
    from daernn.data.intake import read_training_table

    path, roles = Path(source.path), source.roles()
    read = read_training_table(path, roles, source.decimal)
    return Dataset(
        path.stem,
        read.X,
        read.y,
        read.weights,
        support=None if roles.time is None else (0, None),
        outcome=roles.time or roles.value or "outcome",
        notes=tuple(read.notes),
    )


def _censored(dataset: Dataset, config: Config) -> Dataset:
    if dataset.censoring_rate:
        raise InputError(f"{dataset.name} is censored already. Set censoring=none.")
    wanted, truth = config.censoring, dataset.y[:, 0]
    rng = np.random.default_rng([config.seed, 1])
    if wanted.scheme == "printed" and isinstance(source := config.data, SimulatedData):
        y = censoring.censor_as_printed(
            truth, wanted.kind, wanted.rate, source.kind, source.error, rng
        )
    else:
        spread = 0.0 if wanted.scheme == "fixed" else wanted.spread or float(truth.std())
        y = censoring.censor_at_rate(truth, wanted.kind, wanted.rate, spread, rng)
    return replace(dataset, y=y, truth=truth)


def splits(
    rows: int, folds: int, seed: int, test_share: float = 0.2
) -> list[tuple[np.ndarray, np.ndarray]]:
    """(training, test) row numbers. They depend on the seed alone, so all methods share them."""
    order = np.random.default_rng([seed, 2]).permutation(rows)
    held_out = max(1, round(rows * test_share)) if folds == 1 else -(-rows // folds)
    if folds > rows or rows - held_out < arguments.MIN_ROWS:
        raise InputError(
            f"Too few rows: of {rows}, {held_out} are held out for scoring, and a fit needs "
            f"{arguments.MIN_ROWS} others."
        )
    if folds == 1:
        return [(np.sort(order[held_out:]), np.sort(order[:held_out]))]
    return [(np.sort(order[a]), np.sort(order[b])) for a, b in KFold(folds).split(order)]


def describe_scenario(config: Config, dataset: Dataset) -> str:
    """A few words for the data and their censoring."""
    wanted, words = config.censoring, [dataset.name]
    if isinstance(config.data, SimulatedData) and config.data.n != 1000:
        words.append(f"n={config.data.n}")
    if wanted.kind != "none":
        words.append(f"{wanted.kind} {wanted.rate:.0%}")
        words += [] if wanted.scheme == "random" else [wanted.scheme]
    return " ".join(words)
