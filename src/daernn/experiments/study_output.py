"""What a study leaves behind: a CSV, a report, MLflow runs, and a table in the terminal."""

from pathlib import Path

import numpy as np
import pandas as pd

from daernn.data.table import write_csv
from daernn.experiments.comparison import Comparison, tidy
from daernn.experiments.config import Config
from daernn.experiments.evaluation import by_level
from daernn.experiments.reports.study import loss_table, write_study_report
from daernn.experiments.terminal import say, show_table
from daernn.experiments.tracking import Run, Tracker
from daernn.metrics import LEVELS


def publish(
    config: Config, results: pd.DataFrame, folder: Path, tracker: Tracker, run: Run
) -> None:
    comparison = Comparison(results)
    write_csv(folder / "results.csv", tidy(results))
    write_study_report(folder / "report.html", config.study.name, comparison, results)
    run.log_config(config, ("study",))
    for name in ("config.yaml", "results.csv", "report.html"):
        run.log_file(folder / name)
    for scenario, method, cells in comparison.groups():
        with tracker.run(f"{method}, {scenario}", run) as child:
            child.log_params({"scenario": scenario, "method.name": method, "cells": len(cells)})
            _log_scores(child, comparison, scenario, method, cells)
    table = loss_table(comparison)
    if len(comparison.methods) > len(comparison.scenarios):
        table = table.set_index("scenario").T.reset_index(names="method")
    say("Mean held-out loss:")
    show_table(table.columns, table.to_numpy())
    say(f"Results: {folder}\nCompare runs {tracker.hint}, under {tracker.name}.")


def _log_scores(
    run: Run, comparison: Comparison, scenario: str, method: str, cells: pd.DataFrame
) -> None:
    run.log_metrics(
        {
            "data/censoring_rate": cells["realised_rate"].mean(),
            "fit/seconds": cells["seconds"].mean(),
        }
    )
    if cells["el"].isna().all():
        run.log_metrics({"test/log_loss": cells["log_loss"].mean()})
        return
    losses = np.stack(cells["el"].dropna()).mean(0)
    run.log_metrics(by_level("test/el", losses))
    curves = {"by_level/el": losses}
    if ratio := comparison.ratio(scenario, comparison.methods[0], method):
        curves["by_level/el_ratio"] = ratio.of_means[:-1]
        run.log_metrics(
            by_level("ratio/el", ratio.of_means[:-1]) | {"ratio/el_mean": ratio.of_means[-1]}
        )
    for position, level in enumerate(LEVELS):  # the step is the level in percent
        run.log_metrics(
            {name: curve[position] for name, curve in curves.items()}, round(100 * level)
        )
