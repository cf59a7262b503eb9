"""`daernn fit`: `train` or `tune` on a user's file, from plain flags."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from daernn.errors import InputError
from daernn.experiments.composition import compose
from daernn.experiments.config import checked
from daernn.experiments.datasets import load_dataset
from daernn.files import require_writable

_FOLDS_UP_TO = 2000  # rows: one split of fewer gives a noisy score


def fit(
    source: dict[str, Any],
    out: Path,
    settings: dict[str, Any],
    overrides: Sequence[str],
    trials: int | None,
) -> None:
    """`source` holds keys of `data`, and `settings` other dotted keys. None leaves a default.

    They are set on the composed config, so Hydra's grammar never reads a user's text.
    """
    plain = compose(["data=file", "data.path=''", "evaluation.refit=true", *overrides]).model_dump()
    dotted = (
        {f"data.{key}": value for key, value in source.items()} | settings | {"tune.trials": trials}
    )
    for key, value in dotted.items():
        if value is not None:
            section, _, name = key.rpartition(".")
            (plain[section] if section else plain)[name] = value
    config = checked(plain)
    if config.trainer.strategy == "ddp":
        raise InputError("For several devices, use `daernn train data=file trainer=ddp`.")
    folder = Path(config.outputs, f"{datetime.now():%Y-%m-%d/%H-%M-%S-%f}").absolute()
    require_writable(folder)
    data = load_dataset(config)
    if (
        settings["evaluation.folds"] is None
        and config.evaluation.folds == 1
        and len(data) <= _FOLDS_UP_TO
    ):
        config.evaluation.folds = 5
    # Imported late, so that a refusal of the file does not wait for Lightning and MLflow.
    from daernn.experiments.train import train
    from daernn.experiments.tune import tune

    (tune if trials else train)(config, folder, data, out)
