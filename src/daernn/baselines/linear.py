"""The paper's data augmentation around a linear model for each level."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from daernn.base import CensoredRegressor, FitTask
from daernn.distribution import ExpectileCurve, draw_from_grid, level_grid
from daernn.errors import InputError
from daernn.model.forecast import Forecast
from daernn.model.settings import level_count

_BLOCK = 4096  # rows
_RIDGE = 1e-8  # makes one-hot columns, which are collinear with the intercept, solvable


class DALinear(CensoredRegressor):
    """Linear expectile regression by asymmetric least squares, with the paper's imputation.

    It starts from the exact rows, and predicts by the mean over `iterations`. `n_levels`,
    `support` and `random_state` are as in DAERNN.
    """

    def __init__(
        self,
        *,
        iterations: int = 20,
        n_levels: int | None = None,
        support: tuple[float | None, float | None] | None = None,
        random_state: int | None = None,
    ) -> None:
        self.iterations = iterations
        self.n_levels = n_levels
        self.support = support
        self.random_state = random_state

    def _fit(self, task: FitTask) -> None:
        exact = torch.from_numpy(task.y[:, 0] == task.y[:, 1])
        if not exact.any():
            raise InputError("No row is exact, and DALinear starts from the exact rows.")
        levels = level_grid(level_count(self.n_levels, len(task.y)))
        design, weights = _design(task.x), torch.from_numpy(task.weights)
        within = task.y.clip(self.scale_.floor, self.scale_.ceiling)
        lower, upper = torch.from_numpy(self.scale_.forward(within)).chunk(2, -1)
        y, generator = lower[:, 0].clone(), torch.Generator().manual_seed(task.seed)
        fits = [asymmetric_least_squares(design[exact], y[exact], weights[exact], levels)]
        for _ in range(self.iterations):
            for rows in (~exact).nonzero()[:, 0].split(_BLOCK):
                uniform = torch.rand(len(rows), 1, generator=generator, dtype=torch.float64)
                fitted = design[rows] @ fits[-1]
                y[rows] = draw_from_grid(fitted, lower[rows], upper[rows], uniform)[:, 0]
            fits.append(asymmetric_least_squares(design, y, weights, levels, fits[-1]))
        self.coefficients_ = torch.stack(fits[1:]).mean(0)

    def _forecast(self, x: np.ndarray) -> Forecast:
        expectiles = _design(x) @ self.coefficients_
        curve = ExpectileCurve.nearest(level_grid(expectiles.shape[1]), expectiles)
        return Forecast(curve, self.scale_, expectiles)

    def _draws(self, forecast: Forecast, uniform: np.ndarray, y: np.ndarray) -> np.ndarray:
        return forecast.grid_draws(uniform, y)

    def _export(self) -> tuple[dict[str, Any], dict[str, Tensor]]:
        return {}, {"coefficients": self.coefficients_}

    def _restore(self, details: dict[str, Any], tensors: dict[str, Tensor]) -> None:
        self.coefficients_ = tensors["coefficients"]


def asymmetric_least_squares(
    design: Tensor, y: Tensor, weights: Tensor, levels: Tensor, start: Tensor | None = None
) -> Tensor:
    """The (columns, levels) coefficients b that solve sum w |tau - 1(y < x b)| x (y - x b) = 0."""
    columns = design.shape[1]
    fit = design.new_zeros(columns, len(levels)) if start is None else start
    block = max(1, min(_BLOCK, 4_000_000 // columns**2))
    for _ in range(100):
        gram = (_RIDGE * torch.eye(columns, dtype=design.dtype)).repeat(len(levels), 1, 1)
        moments = design.new_zeros(len(levels), columns)
        for x, target, w in zip(*(part.split(block) for part in (design, y, weights)), strict=True):
            tilted = (w[:, None] * levels.where(target[:, None] >= x @ fit, 1 - levels)).T
            gram += (tilted @ (x[:, :, None] * x[:, None]).flatten(1)).view_as(gram)
            moments += tilted @ (x * target[:, None])
        previous, fit = fit, torch.linalg.solve(gram, moments).T
        if (fit - previous).abs().max() < 1e-6:
            break
    return fit


def _design(x: np.ndarray) -> Tensor:
    return torch.from_numpy(np.column_stack([np.ones(len(x)), x]))
