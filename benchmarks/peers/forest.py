"""scikit-survival's random survival forest."""

import numpy as np
from sksurv.ensemble import RandomSurvivalForest
from sksurv.util import Surv

from benchmarks.peers.common import Array, Quantiles, Task, one_sided, pinball


@one_sided
def survival_forest(task: Task) -> Quantiles:
    """Tunes the leaf size and the features tried at a split."""
    # Time and memory grow with the distinct times, so they are pooled into 100 groups.
    edges = np.unique(np.quantile(task.y[:, 0], np.linspace(0, 1, 101)))
    groups = np.searchsorted(edges, task.y[:, 0]).clip(1)
    records = Surv.from_arrays(task.y[:, 0] == task.y[:, 1], groups)

    def fit(rows: Array | slice, leaf: int, features: str | float, trees: int) -> Quantiles:
        forest = RandomSurvivalForest(
            trees,
            min_samples_leaf=leaf,
            max_features=features,
            max_samples=min(1.0, 4000 / len(records[rows])),
            random_state=task.seed,
        ).fit(task.x[rows], records[rows])
        times = edges[np.append(0, forest.unique_times_).astype(int)]

        def quantiles(x: Array, p: Array) -> Array:
            curves = 1 - forest.predict_survival_function(x, return_array=True)
            return np.array([np.interp(p, np.append(0, curve), times) for curve in curves])

        return quantiles

    train, held_out = task.split()
    settings = [(leaf, features) for leaf in (5, 15, 40) for features in ("sqrt", 0.7)]
    best = min(settings, key=lambda chosen: pinball(fit(train, *chosen, 30), task, held_out))
    return fit(slice(None), *best, 150)
