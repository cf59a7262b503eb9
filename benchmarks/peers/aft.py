"""Accelerated failure time models. A signed outcome is exponentiated, so they model it linearly."""

from contextlib import suppress
from itertools import product

import lifelines
import numpy as np
import pandas as pd
import xgboost
from lifelines.exceptions import ConvergenceError
from scipy import optimize, stats

from benchmarks.peers.common import Array, Quantiles, Task, log_loss

_LAWS = {"normal": stats.norm, "logistic": stats.logistic, "extreme": stats.gumbel_l}


def xgboost_aft(task: Task, threads: int = 1) -> Quantiles:
    """Tunes the law, the depth and the scale, and stops early. The scale is then re-estimated."""
    z, back = task.location_scale(log=task.positive)
    train, held_out = task.split()

    def matrix(rows: Array | slice) -> xgboost.DMatrix:
        lower, upper = np.exp(z[rows]).T
        return xgboost.DMatrix(
            task.x[rows], label_lower_bound=lower, label_upper_bound=upper, nthread=threads
        )

    fitting, checking = matrix(train), matrix(held_out)

    def attempt(law: str, depth: int, scale: float) -> tuple[float, float, int, dict]:
        settings = {
            "objective": "survival:aft",
            "aft_loss_distribution": law,
            "aft_loss_distribution_scale": scale,
            "max_depth": depth,
            "learning_rate": 0.05 if len(z) <= 3000 else 0.1,
            "subsample": 0.8,
            "min_child_weight": 3,
            "base_score": 1.0,
            "nthread": threads,
            "seed": task.seed,
        }
        watch = {"evals": [(checking, "held_out")], "verbose_eval": False}
        booster = xgboost.train(settings, fitting, 2000, early_stopping_rounds=30, **watch)
        rounds = booster.best_iteration + 1
        location = booster.predict(checking, output_margin=True, iteration_range=(0, rounds))
        best = optimize.minimize_scalar(
            lambda s: log_loss(_LAWS[law], z[held_out], location, s), bounds=(0.01, 5)
        )
        return best.fun, best.x, rounds, settings

    # The first round finds the law and its scale, and the second the depth at that scale.
    tried = [attempt(law, 3, scale) for law, scale in product(_LAWS, (0.4, 0.8))]
    _, scale, _, settings = min(tried, key=lambda result: result[0])
    tried += [attempt(settings["aft_loss_distribution"], depth, scale) for depth in (1, 2, 4, 6)]
    _, scale, rounds, settings = min(tried, key=lambda result: result[0])
    booster = xgboost.train(settings, matrix(slice(None)), rounds)
    law = _LAWS[settings["aft_loss_distribution"]]
    return lambda x, p: back(
        booster.predict(xgboost.DMatrix(x), output_margin=True)[:, None] + scale * law.ppf(p)
    )


def weibull_aft(task: Task) -> Quantiles | None:
    return _lifelines(task, lifelines.WeibullAFTFitter, stats.gumbel_l, scale_sign=-1)


def lognormal_aft(task: Task) -> Quantiles | None:
    return _lifelines(task, lifelines.LogNormalAFTFitter, stats.norm, scale_sign=1)


def _lifelines(
    task: Task, fitter: type, law: stats.rv_continuous, scale_sign: int
) -> Quantiles | None:
    """Tunes the ridge penalty."""
    z, back = task.location_scale(log=task.positive)
    names = [f"x{column}" for column in range(task.x.shape[1])]
    lower, upper = np.exp(np.where(np.isfinite(z), z.clip(None, 55), z)).T  # it takes up to 1e25
    table = pd.DataFrame(task.x, columns=names).astype(float)
    table = table.assign(lower=np.maximum(lower, 1e-12), upper=upper)

    def fit(rows: Array | slice, penalty: float) -> tuple[Array, float, float]:
        model, part = fitter(penalizer=penalty), table.iloc[rows]
        if np.all((lower == upper) | (upper == np.inf)):
            model.fit(part.assign(upper=part["upper"] < np.inf), "lower", "upper")
        else:
            model.fit_interval_censoring(part, "lower", "upper")
        groups = model.params_.index.unique(0)
        location, ancillary = (model.params_[group] for group in groups)
        scale = np.exp(scale_sign * ancillary["Intercept"])
        return location[names].to_numpy(), location["Intercept"], scale

    def held_out_loss(penalty: float) -> float:
        train, held_out = task.split()
        try:
            slopes, intercept, scale = fit(train, penalty)
        except ConvergenceError:
            return np.inf
        return log_loss(law, z[held_out], task.x[held_out] @ slopes + intercept, scale)

    def as_quantiles(slopes: Array, intercept: float, scale: float) -> Quantiles:
        return lambda x, p: back((x @ slopes + intercept)[:, None] + scale * law.ppf(p))

    for penalty in sorted((0.001, 0.03, 0.3), key=held_out_loss):
        with suppress(ConvergenceError):
            return as_quantiles(*fit(slice(None), penalty))
    return None
