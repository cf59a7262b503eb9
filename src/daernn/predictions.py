"""Predictions as named columns, and `daernn predict`. Neither needs Lightning or MLflow."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from daernn.base import CensoredRegressor
from daernn.data.formats import read_table
from daernn.data.intake import features_for
from daernn.data.outcomes import read_outcome
from daernn.data.roles import Roles
from daernn.data.table import Table, naming, write_csv
from daernn.errors import DataNotice, InputError
from daernn.loading import load
from daernn.metrics import LEVELS


@dataclass(frozen=True)
class Questions:
    levels: Sequence[float] = LEVELS
    quantiles: Sequence[float] = ()
    interval: float | None = None
    times: Sequence[float] = ()
    horizon: float | None = None


def prediction_frame(
    model: CensoredRegressor, X: Any, asked: Questions | None = None, given: Any = None
) -> pd.DataFrame:
    asked = asked or Questions()
    columns: dict[str, np.ndarray] = {}

    def add(names: list[str], values: np.ndarray) -> None:
        columns.update(zip(names, values.T, strict=True))

    add(
        ["mean", *(f"expectile_{_level(level)}" for level in asked.levels)],
        model.predict_expectiles(X, [0.5, *asked.levels], given=given, horizon=asked.horizon),
    )
    if asked.quantiles:
        names = [f"quantile_{_level(level)}" for level in asked.quantiles]
        add(names, model.predict_quantiles(X, asked.quantiles, given=given))
    if asked.interval is not None:
        ends = [(1 - asked.interval) / 2, (1 + asked.interval) / 2]
        names = [f"{end}_{_level(asked.interval)}" for end in ("lower", "upper")]
        add(names, model.predict_quantiles(X, ends, given=given))
    if asked.times:
        names = [f"survival_{time:.15g}" for time in asked.times]
        add(names, model.predict_survival(X, asked.times, given=given))
    return pd.DataFrame(columns, copy=False)


def _level(level: float) -> str:
    return np.format_float_positional(level, min_digits=2)


def predict_file(
    folder: Path,
    path: Path,
    out: Path,
    asked: Questions,
    given: str | None,
    imputation: tuple[Roles, int, int | None] | None,
    decimal: str | None,
) -> int:
    """Write the file's rows with their predictions, and return how many there are.

    `imputation` holds the outcome's columns, the number of draws, and their seed.
    """
    model = load(folder)
    if not hasattr(model, "feature_names_in_"):
        raise InputError(f"{folder} was fitted on an array, so its features have no names to find.")
    with naming(path):
        table = read_table(path, list(model.feature_names_in_), decimal)
        X = features_for(table, model.features_)
        with table.locating():
            added = prediction_frame(
                model, X, asked, None if given is None else _given(table, given)
            )
            if imputation is not None:
                roles, draws, seed = imputation
                drawn = model.impute(X, read_outcome(table, roles)[0], draws, seed)
                names = [f"imputed_{k}" for k in range(1, draws + 1)]
                added = added.join(pd.DataFrame(drawn, columns=names))
        kept = table.with_decimal_points().reset_index(drop=True)
    while len(taken := added.columns.intersection(kept.columns)):
        message = f"The file has a column {taken[0]!r}, so the new columns start with predicted_."
        warnings.warn(message, DataNotice, stacklevel=2)
        added = added.add_prefix("predicted_")
    write_csv(out, pd.concat([kept, added], axis=1))
    return len(kept)


def _given(table: Table, given: str) -> np.ndarray | float:
    if table.find(given) is None:
        try:
            return float(given)
        except ValueError:
            pass
    return table.numbers(table.column(given))
