"""The report of one run."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from daernn import bounds
from daernn.base import CensoredRegressor
from daernn.experiments.config import Config
from daernn.experiments.datasets import Dataset
from daernn.experiments.diagnostics import Calibration, Diagnostics
from daernn.experiments.reports.page import (
    BLUE,
    GREY,
    ORANGE,
    Section,
    panels,
    plot_style,
    short,
    write_page,
)
from daernn.metrics import LEVELS


def write_run_report(
    path: Path,
    title: str,
    config: Config,
    data: Dataset,
    model: CensoredRegressor,
    found: Diagnostics,
) -> None:
    with plot_style():
        sections = [
            _data(config, data, model),
            _skill(found),
            _calibration(found.calibration),
            _survival(data, found.survival),
            _importance(found.importance),
            _fans(data, model, found),
            _convergence(model),
        ]
        write_page(path, title, sections)


def _data(config: Config, data: Dataset, model: CensoredRegressor) -> Section:
    how = config.evaluation
    if how.folds > 1:
        scoring = f"Scores come from {how.folds}-fold cross-validation."
    else:
        scoring = f"Scores come from a held-out {how.test_share:.0%} of the rows."
    rows = "all rows" if how.refit or how.folds > 1 else "the other rows"
    text = [*data.summary(), f"{scoring} The saved model has learnt from {rows}."]
    return Section("Data", [*text, *model.reach_.cautions(*model._span_of_mean())])


def _skill(found: Diagnostics) -> Section:
    ours, constant = found.scores, found.baseline
    text = [
        f"The held-out log loss is {ours['log_loss']:.3f}, and {constant['log_loss']:.3f} for a "
        "model with no covariates. Lower is better."
    ]
    figure, (axes,) = panels(size=(5.5, 2.6 if found.yardstick.applies else 1.2))
    if not found.yardstick.applies:
        axes.barh(
            ["no covariates", "model"], [constant["log_loss"], ours["log_loss"]], color=[GREY, BLUE]
        )
        axes.set_xlabel("held-out log loss")
        text.append(
            "The shorter bar predicts better. Left or interval censoring hides the expectile loss."
        )
        return Section("Skill", text, plot=figure)
    names = [f"{level:.2f}" for level in LEVELS]
    losses = pd.DataFrame({n: [ours[f"el_{n}"], constant[f"el_{n}"]] for n in [*names, "mean"]})
    skill = 100 * (1 - losses.iloc[0] / losses.iloc[1])
    axes.bar(names, skill[names], color=BLUE)
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set(xlabel="expectile level", ylabel="loss removed, %")
    table = losses.map("{:.4g}".format)
    table.insert(0, "level", ["model", "no covariates"])
    text.append(
        f"{found.yardstick.describe()}. Each bar is the share of the loss that the covariates "
        "remove: 0 is no help, and 100 is a perfect prediction."
    )
    return Section("Skill", text, table, figure)


def _calibration(calibration: Calibration) -> Section:
    figure, (axes,) = panels(size=(4, 3.5))
    axes.plot([0, 1], [0, 1], color=GREY, linestyle="--", linewidth=0.8)
    axes.plot(calibration.levels, calibration.observed, color=BLUE)
    axes.set(xlabel="predicted quantile level", ylabel="share of held-out outcomes below it")
    text = [
        "A calibrated model follows the diagonal; above it, the predictions are too high. Censored "
        "rows count through their bounds, and the curve ends where they can no longer check it.",
        *(f"{p:.0%} intervals cover {share:.0%}." for p, share in calibration.coverage().items()),
    ]
    return Section("Calibration", text, plot=figure)


def _survival(data: Dataset, curves: pd.DataFrame) -> Section:
    counts = bounds.count_kinds(data.y)
    name = (
        "Turnbull" if counts["interval"] or (counts["left"] and counts["right"]) else "Kaplan-Meier"
    )
    figure, (axes,) = panels()
    axes.step(curves.index, curves["observed"], where="post", color=ORANGE, label=name)
    axes.plot(curves.index, curves["fitted"], color=BLUE, label="mean fitted curve")
    axes.set(xlabel=short(data.outcome), ylabel="share of outcomes above", ylim=(0, 1.02))
    axes.legend()
    text = (
        f"On held-out rows, the mean of the fitted curves should track the {name} estimate, which "
        "uses no model. They may also part if censoring depends on the features."
    )
    return Section("Survival curve", [text], plot=figure)


def _importance(importance: pd.Series) -> Section:
    shown = importance.iloc[:15].iloc[::-1]
    figure, (axes,) = panels(size=(5.5, 0.7 + 0.22 * len(shown)))
    axes.barh(
        range(len(shown)), shown, color=BLUE, tick_label=[short(name) for name in shown.index]
    )
    axes.set_xlabel("rise in held-out log loss when shuffled")
    text = (
        "A longer bar is a feature that the model relies on more. Correlated features share credit."
    )
    return Section("Permutation importance", [text], plot=figure)


def _fans(data: Dataset, model: CensoredRegressor, found: Diagnostics) -> Section:
    names, horizon = found.importance.index[:4], found.yardstick.horizon
    sample = data.X.sample(min(len(data), 100), random_state=0)
    figure, all_axes = panels(len(names), 2, (4.5, 2.8))
    for axes, name in zip(all_axes, names, strict=True):
        values = _values_to_show(data.X[name])
        varied = pd.concat([sample] * len(values), ignore_index=True)
        varied[name] = np.repeat(values, len(sample))
        predicted = model.predict_expectiles(varied, LEVELS, horizon=horizon)
        _fan(axes, values, predicted.reshape(len(values), len(sample), -1).mean(1))
        axes.set(xlabel=short(name), ylabel=short(data.outcome))
    text = (
        "The line is the mean, and the bands span the expectiles 0.1 to 0.9, 0.2 to 0.8 and so on, "
        "as one feature varies and the others are averaged over. A wider fan is a less "
        "certain outcome."
    )
    text += "" if horizon is None else f" Outcomes are capped at the horizon {horizon:g}."
    return Section("Expectiles along the leading features", [text], plot=figure)


def _values_to_show(column: pd.Series) -> np.ndarray:
    present = column.dropna()
    if column.dtype.kind != "f":
        return present.value_counts().index[:8].sort_values().to_numpy(dtype=object)
    if present.nunique() <= 4:
        return np.unique(present) if len(present) else np.zeros(1)
    return np.linspace(present.quantile(0.02), present.quantile(0.98), 30)


def _fan(axes: Axes, values: np.ndarray, expectiles: np.ndarray) -> None:
    bands = [(expectiles[:, k], expectiles[:, -1 - k]) for k in range(4)]
    if len(values) > 8:
        for low, high in bands:
            axes.fill_between(values, low, high, color=BLUE, alpha=0.16, linewidth=0)
        axes.plot(values, expectiles[:, 4], color=BLUE)
        return
    places = np.arange(len(values))
    for low, high in bands:
        axes.bar(places, high - low, 0.6, bottom=low, color=BLUE, alpha=0.16)
    axes.hlines(expectiles[:, 4], places - 0.3, places + 0.3, color=BLUE)
    labels = [f"{value:g}" if isinstance(value, float) else short(value) for value in values]
    axes.set_xticks(places, labels, rotation=30 if sum(map(len, labels)) > 40 else 0)
    axes.use_sticky_edges = False


def _convergence(model: CensoredRegressor) -> Section:
    if not model.history_:
        return Section(
            "Convergence", ["This method solves each iteration exactly, and has no curves."]
        )
    history = pd.DataFrame(model.history_).set_index("step")
    figure, all_axes = panels(history.shape[1], 2, (4.5, 2.1))
    for axes, (name, curve) in zip(all_axes, history.items(), strict=True):
        axes.plot(curve.dropna(), color=ORANGE if "held_out" in str(name) else BLUE, marker=".")
        axes.set(
            title=name, xlabel="round of the start" if "start" in str(name) else "outer iteration"
        )
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    text = (
        "Losses are on the network's standardised scale, and should fall and level off. Training "
        "keeps the point where the held-out loss is lowest; if that still falls at the end, raise "
        "epochs or iterations."
    )
    return Section("Convergence", [text], plot=figure)
