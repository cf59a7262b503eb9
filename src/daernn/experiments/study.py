"""`daernn study`: scenarios x replications x methods, every method on the same data and split."""

import shlex
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from daernn import bounds, metrics
from daernn.errors import InputError, TrainingError, first_few
from daernn.experiments import composition, evaluation
from daernn.experiments.cells import Cell, Result, run_cells
from daernn.experiments.config import Config, Method
from daernn.experiments.datasets import Dataset, describe_scenario, load_dataset, splits
from daernn.experiments.evaluation import Yardstick
from daernn.experiments.executors import open_executor, worker_trainer
from daernn.experiments.terminal import progress_bar, say
from daernn.version import __version__


@dataclass(frozen=True)
class Scenario:
    name: str
    config: Config
    methods: dict[str, Method]
    replications: int

    @property
    def cell_count(self) -> int:
        return self.replications * self.config.evaluation.folds * len(self.methods)


def study(config: Config, folder: Path) -> None:
    # Imported here, since the workers import this module and need neither.
    from daernn.experiments.study_output import publish
    from daernn.experiments.tracking import Tracker

    scenarios = plan(config, *composition.job_overrides())
    tracker = Tracker(config.tracking, f"study_{config.study.name}")
    composition.write_config(folder / "config.yaml", config)
    cells = (cell for scenario in scenarios for cell in _cells(scenario))
    total, ended = sum(scenario.cell_count for scenario in scenarios), []
    with tracker.run(config.study.name) as run:
        with (
            open_executor(config.executor) as executor,
            progress_bar(config.study.name, total) as bar,
        ):
            for labels, result in run_cells(cells, Path(config.outputs) / "cells", executor):
                ended.append(labels | result)
                bar.reach(len(ended))
        results = _in_order(pd.DataFrame(ended), scenarios)
        failed = results[results["error"].notna()]
        for (scenario, method, error), alike in failed.groupby(
            ["scenario", "method", "error"], observed=True
        ):
            say(f"Failed: {method} on {scenario}, {len(alike)} cells. {error}")
        if len(failed) < total:
            publish(config, results, folder, tracker, run)
        if len(failed):
            raise TrainingError(f"{len(failed)} of {total} cells failed. Run again to retry them.")


def plan(config: Config, config_name: str, given: list[str]) -> list[Scenario]:
    """Compose and check every scenario and method. The command line overrides them all."""
    shared = [word for word in given if not word.lstrip("+~").startswith(("method", "hydra"))]
    if any(word.startswith("method=") for word in given):
        raise InputError("A study takes its methods from study.methods=[...], not from method=.")
    usual = composition.compose([f"method={config.method.name}"]).method.settings
    changed = {key for key, value in config.method.settings.items() if value != usual.get(key)}
    changed |= {
        word.split("=")[0].removeprefix("method.") for word in given if word.startswith("method.")
    }
    methods = {}
    for label in config.study.methods:
        name, *settings = shlex.split(label)
        method = composition.compose([f"method={name}", *(f"method.{s}" for s in settings)]).method
        own = changed & set(method.settings) - {setting.split("=")[0] for setting in settings}
        methods[label] = method.changed(**{key: config.method.settings[key] for key in own})
    scenarios: dict[str, Scenario] = {}
    for overrides in (o for sweep in config.study.scenarios for o in composition.expand(sweep)):
        composed = composition.compose([*overrides, *shared], config_name)
        composed = composed.model_copy(update={"method": config.method})
        data = load_dataset(composed)
        name = describe_scenario(composed, data)
        if name in scenarios and scenarios[name].config == composed:
            continue
        name += f" ({' '.join(overrides)})" if name in scenarios else ""
        usable = {label: method for label, method in methods.items() if _applies(method, data)}
        if not usable:
            raise InputError(f"None of {first_few(methods)} applies to {name}.")
        repeats = (
            config.study.replications
            if composed.evaluation.folds == 1
            else config.study.fold_repeats
        )
        scenarios[name] = Scenario(name, composed, usable, repeats)
    return list(scenarios.values())


def _applies(method: Method, data: Dataset) -> bool:
    if method.estimator == "Oracle":
        return data.truth is not None
    if method.estimator == "WERNN":
        return metrics.is_right_censored(data.y)
    needs_exact = method.estimator == "DALinear" or method.settings["start"] == "uncensored"
    return not needs_exact or bounds.count_kinds(data.y)["exact"] > 0


def _cells(scenario: Scenario) -> Iterator[Cell]:
    base = scenario.config
    for replication in range(scenario.replications):
        config = base.model_copy(update={"seed": base.seed + replication})
        data, how = load_dataset(config), config.evaluation
        yardstick = Yardstick.of(data, how.horizon)
        digests = {
            label: data.seen_by(method).digest() for label, method in scenario.methods.items()
        }
        for fold, rows in enumerate(splits(len(data), how.folds, config.seed, how.test_share)):
            labels = {
                "scenario": scenario.name,
                "data": config.data.kind,
                "noise": getattr(config.data, "error", ""),
                "censoring": config.censoring.kind,
                "scheme": config.censoring.scheme,
                "nominal_rate": config.censoring.rate,
                "realised_rate": data.censoring_rate,
                "horizon": yardstick.horizon,
                "replication": replication,
                "fold": fold,
            }
            for label, method in scenario.methods.items():
                # Oracle sees no censoring, so scenarios that differ only in that share its cells.
                inputs = {
                    "version": __version__,
                    "data": [config.data.model_dump(), digests[label], data.support],
                    "method": method.model_dump(exclude={"name"}),
                    "split": [how.model_dump(exclude={"refit"}), config.seed, fold],
                }
                arguments = (method, data, rows, yardstick, config.seed)
                yield Cell(labels | {"method": label}, inputs, fit_cell, arguments)


def fit_cell(
    method: Method,
    data: Dataset,
    rows: tuple[np.ndarray, np.ndarray],
    yardstick: Yardstick,
    seed: int,
) -> Result:
    import daernn.model.training  # noqa: F401  # so that a worker's first fit is not timed with it

    training, test = map(data.rows, rows)
    with evaluation.without_notices():
        started = time.perf_counter()
        model = evaluation.fit_method(method, training, seed, trainer=worker_trainer())
        result: dict[str, Any] = {"seconds": time.perf_counter() - started}
        if yardstick.applies:
            result["el"] = yardstick.losses([(model, test)]).tolist()
        else:
            result["log_loss"] = -model.score(test.X, test.y, test.weights)
        predicted = model.predict_expectiles(test.X, metrics.LEVELS, horizon=yardstick.horizon)
    result["box"] = np.quantile(predicted, [0.05, 0.25, 0.5, 0.75, 0.95], axis=0).T.tolist()
    if test.truth is not None and test.true_expectiles is not None and yardstick.horizon is None:
        result["true_el"] = metrics.expectile_loss(
            test.truth, test.true_expectiles, metrics.LEVELS
        ).tolist()
    return result


def _in_order(results: pd.DataFrame, scenarios: list[Scenario]) -> pd.DataFrame:
    """Sorted as the study lists them, whichever cell ended first."""
    methods = dict.fromkeys(label for scenario in scenarios for label in scenario.methods)
    results = results.reindex(
        columns=results.columns.union(["error", "el", "true_el", "log_loss"], sort=False)
    )
    results["scenario"] = pd.Categorical(results["scenario"], [s.name for s in scenarios])
    results["method"] = pd.Categorical(results["method"], list(methods))
    return results.sort_values(["scenario", "method", "replication", "fold"], ignore_index=True)
