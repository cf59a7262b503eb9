"""Writes the example tables. They are simulated, and describe nobody and nothing real."""

from pathlib import Path

import numpy as np
import pandas as pd


def patients(rng: np.random.Generator, n: int = 400) -> pd.DataFrame:
    age, marker = rng.normal(63, 10, n).round(), rng.lognormal(1, 0.5, n).round(1)
    stage, treated = rng.choice(3, n, p=[0.4, 0.35, 0.25]), rng.random(n) < 0.5
    effect = 0.02 * (63 - age) - 0.45 * stage + 0.5 * treated - 0.4 * np.log(marker / 2.7)
    months = 40 * np.exp(effect) * rng.weibull(1.6, n)
    followed = rng.uniform(12, 72, n)
    return pd.DataFrame(
        {
            "patient_id": [f"P{k:03d}" for k in range(1, n + 1)],
            "age": age.astype(int),
            "stage": np.array(["I", "II", "III"])[stage],
            "treatment": np.where(treated, "new", "standard"),
            "marker": np.where(rng.random(n) < 0.05, np.nan, marker),
            "months": np.minimum(months, followed).round(1),
            "status": np.where(months <= followed, "dead", "alive"),
        }
    )


def wells(rng: np.random.Generator, n: int = 300) -> pd.DataFrame:
    depth, ph = rng.uniform(5, 150, n).round(), rng.normal(7.2, 0.5, n).round(1)
    aquifer, limit = rng.choice(3, n), rng.choice([0.5, 1.0], n)
    level = 1.6 * np.exp(-(((depth - 45) / 30) ** 2)) + 0.8 * (ph - 7.2) - 0.5 * aquifer
    arsenic = np.exp(level + rng.normal(0.1, 0.6, n))
    below = np.where(limit == 1, "ND", "<0.5")
    return pd.DataFrame(
        {
            "sampled": pd.date_range("2024-03-01", periods=n).strftime("%Y-%m-%d"),
            "aquifer": np.array(["alluvium", "sandstone", "granite"])[aquifer],
            "depth_m": depth.astype(int),
            "ph": ph,
            "detection_limit": limit,
            "arsenic": np.where(arsenic < limit, below, arsenic.round(2).astype(str)),
        }
    )


def claims(rng: np.random.Generator, n: int = 600) -> pd.DataFrame:
    driver, value = rng.integers(18, 80, n), rng.lognormal(9.8, 0.5, n).round(-2)
    urban, cap = rng.random(n) < 0.6, rng.choice([5000, 10_000, 25_000], n)
    mean = 0.15 * value * (1 + np.exp((18 - driver) / 8)) * np.where(urban, 1, 1.4)
    loss = np.ceil(mean * rng.gamma(2, 0.5, n))
    return pd.DataFrame(
        {
            "claim_id": 1000 + np.arange(n),
            "driver_age": driver,
            "car_value": value.astype(int),
            "area": np.where(urban, "urban", "rural"),
            "at_least": np.minimum(loss, cap).astype(int),
            "at_most": pd.Series(loss).where(loss < cap).astype("Int64"),
        }
    )


if __name__ == "__main__":
    for make in (patients, wells, claims):
        table = make(np.random.default_rng(1))
        table.to_csv(Path(__file__).with_name(f"{make.__name__}.csv"), index=False)
