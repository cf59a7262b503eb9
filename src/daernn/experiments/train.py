"""`daernn train`: fit, score on held-out rows, and write the run's folder and its MLflow run."""

import os
import shutil
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import torch
from filelock import FileLock, Timeout
from lightning.pytorch import Callback, LightningModule, Trainer

from daernn.base import CensoredRegressor
from daernn.data.table import write_csv
from daernn.errors import InputError
from daernn.experiments import evaluation
from daernn.experiments.cells import fingerprint
from daernn.experiments.composition import write_config
from daernn.experiments.config import Config, Devices
from daernn.experiments.datasets import Dataset, describe_scenario, load_dataset, splits
from daernn.experiments.diagnostics import Diagnostics, diagnose
from daernn.experiments.evaluation import Fold, Yardstick
from daernn.experiments.reports.run import write_run_report
from daernn.experiments.serving import log_model
from daernn.experiments.terminal import Bar, progress_bar, say, show_table
from daernn.experiments.tracking import CurveLogger, Run, Tracker
from daernn.files import write_json, write_text
from daernn.metrics import LEVELS
from daernn.model.module import ExpectileModule

LOGGED_SECTIONS = ("data", "censoring", "method", "evaluation", "trainer")


def train(
    config: Config, folder: Path, data: Dataset | None = None, copy_to: Path | None = None
) -> None:
    """`data` may be loaded already. `copy_to` is a second folder for the model and its report."""
    if _is_other_rank(config.trainer):
        with evaluation.without_notices():
            data = load_dataset(config)
            _fit_all(config, data, _checkpoint_folder(config, data))
        return
    data = data or load_dataset(config)
    tracker = prepare(config, data)
    with tracker.run(run_name(config, data)) as run:
        train_in_run(config, data, folder, run, copy_to)
    say(f"Compare runs {tracker.hint}, under {tracker.name}.")


def prepare(config: Config, data: Dataset) -> Tracker:
    """Everything that can be refused before training."""
    if config.trainer.accelerator == "gpu" and not torch.cuda.is_available():
        raise InputError("No CUDA device is visible. Use trainer=cpu.")
    say("\n".join(data.summary()))
    splits(len(data), config.evaluation.folds, config.seed, config.evaluation.test_share)
    kind = config.censoring.kind
    name = data.name if config.data.kind == "file" else config.data.kind
    return Tracker(config.tracking, name if kind == "none" else f"{name}_{kind}")


def run_name(config: Config, data: Dataset) -> str:
    return f"{config.method.name}, {describe_scenario(config, data)}, seed {config.seed}"


def train_in_run(
    config: Config, data: Dataset, folder: Path, run: Run, copy_to: Path | None
) -> None:
    write_config(folder / "config.yaml", config)
    run.log_file(folder / "config.yaml")
    run.log_config(config, LOGGED_SECTIONS)
    run.log_params({"data.hash": data.digest(), "data.rows": len(data)})
    with _checkpoints(config, data) as checkpoint:
        started = time.perf_counter()
        with progress_bar(config.method.name, 1) as bar:
            model, folds = _fit_all(config, data, checkpoint, run, bar)
        seconds = time.perf_counter() - started
        for target in filter(None, (folder / "model", copy_to)):
            model.save(target)
    for record in model.history_:  # rounds before a resume never reached this run's logger
        run.log_metrics({k: v for k, v in record.items() if k != "step"}, int(record["step"]))
    with evaluation.without_notices():
        yardstick = Yardstick.of(data, config.evaluation.horizon)
        found = diagnose(data, folds, yardstick, config.seed)
        measured = found.metrics() | {
            "data/censoring_rate": data.censoring_rate,
            "fit/seconds": seconds,
        }
        write_csv(folder / "predictions.csv", evaluation.held_out_predictions(folds))
        write_json(folder / "metrics.json", measured)
        run.log_metrics(measured)
        write_run_report(folder / "report.html", run_name(config, data), config, data, model, found)
        log_model(run, model, folder / "model", data.X)
    for name in ("metrics.json", "predictions.csv", "report.html"):
        run.log_file(folder / name)
    if copy_to is not None:
        write_text(copy_to / "report.html", (folder / "report.html").read_text(encoding="utf-8"))
    _show(found)
    model.reach_.warn_if_beyond(*model._span_of_mean())
    say(f"Results: {folder}" + (f"\nModel and report.html: {copy_to}" if copy_to else ""))


def _fit_all(
    config: Config,
    data: Dataset,
    checkpoint: Path | None,
    run: Run | None = None,
    bar: Bar | None = None,
) -> tuple[CensoredRegressor, list[Fold]]:
    """The model to keep, which is the last one fitted, and the models of the folds."""
    how = config.evaluation
    divisions = splits(len(data), how.folds, config.seed, how.test_share)
    parts = [rows for rows, _ in divisions] + [np.arange(len(data))] * (how.refit or how.folds > 1)
    models = []
    for number, rows in enumerate(parts):
        options: dict[str, Any] = config.trainer.model_dump()
        if bar is not None:
            options["callbacks"] = [_Progress(bar, number, len(parts))]
        with ExitStack() as stack:
            if number < len(parts) - 1:
                stack.enter_context(evaluation.without_notices())
            elif run is not None:
                options["logger"] = CurveLogger(run)
            part = data.rows(rows)
            models.append(
                evaluation.fit_method(
                    config.method, part, config.seed, trainer=options, checkpoint=checkpoint
                )
            )
    if bar is not None:
        bar.reach(1)
    return models[-1], [
        (model, data.rows(test)) for model, (_, test) in zip(models, divisions, strict=False)
    ]


class _Progress(Callback):
    def __init__(self, bar: Bar, number: int, fits: int) -> None:
        self.bar, self.number, self.fits = bar, number, fits

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        assert isinstance(pl_module, ExpectileModule)
        rounds = pl_module.plan.start_rounds + pl_module.plan.iterations
        self.bar.reach((self.number + pl_module.round / rounds) / self.fits)


def _is_other_rank(devices: Devices) -> bool:
    """DDP runs the whole command in every rank. Only the first one scores, logs and saves."""
    if devices.devices == 1 and devices.num_nodes == 1:
        return False
    ranks = ("RANK", "LOCAL_RANK", "NODE_RANK", "SLURM_PROCID")
    return any(os.environ.get(name, "0") != "0" for name in ranks)


def _checkpoint_folder(config: Config, data: Dataset) -> Path:
    settings = config.model_dump(include={"seed", "method", "evaluation", "trainer"})
    return Path(config.outputs) / ".checkpoints" / fingerprint([settings, data.digest()])


@contextmanager
def _checkpoints(config: Config, data: Dataset) -> Iterator[Path | None]:
    """A folder that the same command finds again. It is removed once the model is saved."""
    folder = _checkpoint_folder(config, data)
    lock = FileLock(folder / "lock")
    try:
        lock.acquire(blocking=config.trainer.strategy == "ddp")
    except (Timeout, FileNotFoundError):  # an identical run is using the folder
        yield None
        return
    try:
        if any(folder.glob("*.pt")):
            say("Resuming an interrupted fit.")
        yield folder
        shutil.rmtree(folder, ignore_errors=True)
    finally:
        lock.release()


def _show(found: Diagnostics) -> None:
    if found.yardstick.applies:
        say(f"{found.yardstick.describe()}:")
        names = [f"{level:.2f}" for level in LEVELS] + ["mean"]
        rows = [
            (n, f"{found.scores[f'el_{n}']:.4g}", f"{found.baseline[f'el_{n}']:.4g}") for n in names
        ]
        show_table(("level", "EL", "EL without covariates"), rows)
    say(
        f"Held-out log loss: {found.scores['log_loss']:.3f}, and "
        f"{found.baseline['log_loss']:.3f} without covariates."
    )
    for nominal, share in found.calibration.coverage().items():
        say(f"{nominal:.0%} intervals cover {share:.0%} of the held-out outcomes.")
