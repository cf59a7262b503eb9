"""Two networks: one with a censored normal likelihood, and a censored quantile network."""

import copy
from collections.abc import Callable

import numpy as np
import torch
from scipy import interpolate, special
from torch import Tensor, nn

from benchmarks.peers.common import Array, Quantiles, Task, one_sided, pinball

_DECAYS = (1e-4, 3e-3)
_CHECKS, _PATIENCE = 100, 15


def normal_mlp(task: Task) -> Quantiles:
    """Outputs a mean and a standard deviation, of the logarithm for a positive outcome."""
    z, back = task.location_scale(log=task.positive)
    ends = torch.from_numpy(z.clip(-50, 50)).float()

    def loss(outputs: Tensor, rows: Array) -> Tensor:
        log_scale = outputs[:, 1].clamp(-5, 3)
        lower, upper = (ends[rows].T - outputs[:, 0]) / log_scale.exp()
        exact = ends[rows, 0] == ends[rows, 1]
        # Reflected into the lower tail, where the normal CDF keeps its precision.
        low, high = torch.stack([lower, upper]).where(
            lower + upper < 0, -torch.stack([upper, lower])
        )
        low, high = torch.special.log_ndtr(torch.stack([low, high]).clamp(-30, 30))
        mass = high + (-(low - high).clamp_max(-1e-6).expm1()).log()
        return (lower.square() / 2 + log_scale).where(exact, -mass).mean()

    def held_out_loss(network: nn.Module, rows: Array) -> float:
        return float(loss(network(torch.from_numpy(task.x[rows])), rows))

    network = _train(task, 2, loss, held_out_loss)

    @torch.no_grad()
    def quantiles(x: Array, p: Array) -> Array:
        mean, log_scale = network(torch.from_numpy(x)).double().numpy().T[:, :, None]
        return back(mean + np.exp(log_scale.clip(-5, 3)) * special.ndtri(p))

    return quantiles


@one_sided
def cqrnn(task: Task) -> Quantiles:
    """Pearce et al. (2022): Portnoy's reweighting, with the weights taken from the current fit.

    A censored row's mass is split between its bound and a point above all outcomes.
    """
    z, back = task.location_scale(log=False)
    values, exact = torch.from_numpy(z[:, :1]).float(), torch.from_numpy(z[:, :1] == z[:, 1:])
    levels = torch.linspace(0.05, 0.95, 19)
    far = values.max() + 0.2 * (values.max() - values.min())

    def check(errors: Tensor) -> Tensor:
        return errors * (levels - (errors < 0).float())

    def loss(outputs: Tensor, rows: Array) -> Tensor:
        reached = levels[(outputs - values[rows]).abs().argmin(1, keepdim=True)]
        share = ((levels - reached) / (1 - reached)).where(~exact[rows] & (levels >= reached), 1)
        return (share * check(values[rows] - outputs) + (1 - share) * check(far - outputs)).mean()

    def as_quantiles(network: nn.Module) -> Quantiles:
        @torch.no_grad()
        def quantiles(x: Array, p: Array) -> Array:
            fitted = network(torch.from_numpy(x)).double().sort(1).values.numpy()
            # Linear in normal scores, which also extends the grid into the tails.
            curve = interpolate.make_interp_spline(special.ndtri(levels.numpy()), fitted, 1, axis=1)
            return back(curve(special.ndtri(p)))

        return quantiles

    return as_quantiles(
        _train(task, 19, loss, lambda network, rows: pinball(as_quantiles(network), task, rows))
    )


def _train(
    task: Task,
    outputs: int,
    loss: Callable[[Tensor, Array], Tensor],
    held_out_loss: Callable[[nn.Module, Array], float],
) -> nn.Module:
    """Two hidden layers of 100, with the weight decay and the stopping point tuned."""
    torch.set_flush_denormal(True)  # decayed weights would slow the arithmetic tenfold
    (train, held_out), x = task.split(), torch.from_numpy(task.x)
    rng, best_loss, best = np.random.default_rng(task.seed), np.inf, None
    for decay in _DECAYS:
        torch.manual_seed(task.seed)
        hidden = [nn.Linear(x.shape[1], 100), nn.GELU(), nn.Linear(100, 100), nn.GELU()]
        network = nn.Sequential(*hidden, nn.Linear(100, outputs))
        optimizer = torch.optim.Adam(network.parameters(), 5e-3, weight_decay=decay, fused=True)
        schedule = torch.optim.lr_scheduler.ReduceLROnPlateau(optimizer, factor=0.3, patience=4)
        losses = []
        for _ in range(_CHECKS):
            steps = max(5, min(len(train) // 64, 60))
            for rows in rng.choice(train, (steps, 128)):
                optimizer.zero_grad()
                loss(network(x[rows]), rows).backward()
                optimizer.step()
            with torch.no_grad():
                losses.append(held_out_loss(network, held_out))
            schedule.step(losses[-1])
            if losses[-1] < best_loss:
                best_loss, best = losses[-1], copy.deepcopy(network)
            if len(losses) - np.argmin(losses) > _PATIENCE:
                break
    return best
