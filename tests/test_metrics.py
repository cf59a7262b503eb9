import numpy as np
import pytest
from scipy import optimize, stats

from daernn import bounds, metrics


def test_the_loss_is_least_at_scipys_expectile():
    y, weights = np.random.default_rng(0).gamma(2, size=(2, 200))
    best = optimize.minimize_scalar(lambda e: metrics.expectile_loss(y, [[e]], [0.9], weights)[0])
    assert best.x == pytest.approx(stats.expectile(y, 0.9, weights=weights), abs=1e-5)


def test_censoring_survival_is_kaplan_meier_with_events_first_at_ties():
    rng = np.random.default_rng(0)
    time, event = rng.integers(1, 12, 300).astype(float), rng.random(300) < 0.6
    independent = stats.ecdf(stats.CensoredData.right_censored(time - 0.25 * event, event)).sf
    at = np.arange(1.0, 12)
    found = metrics.censoring_survival(bounds.right_censored(time, event), at)
    np.testing.assert_allclose(found, independent.evaluate(at - 0.5))


def test_the_restricted_loss_is_least_at_the_truth_under_censoring():
    rng = np.random.default_rng(0)
    truth, limit = rng.exponential(1, 40_000), rng.exponential(1.5, 40_000)
    y = bounds.right_censored(np.minimum(truth, limit), truth <= limit)
    best = optimize.minimize_scalar(
        lambda e: metrics.restricted_expectile_loss(y, np.full((len(y), 1), e), [0.7], 2, y)[0]
    )
    assert best.x == pytest.approx(stats.expectile(truth.clip(0, 2), 0.7), abs=0.015)


@pytest.mark.parametrize("kind", ["right", "left", "visits"])
def test_the_marginal_curve_recovers_the_law(kind):
    rng = np.random.default_rng(0)
    truth, limit = rng.normal(size=(2, 30_000))
    y = {
        "right": bounds.right_censored(np.minimum(truth, limit), truth <= limit),
        "left": bounds.left_censored(np.maximum(truth, limit), truth >= limit),
        "visits": bounds.interval(limit + np.floor(truth - limit), limit + np.ceil(truth - limit)),
    }[kind]
    times = np.linspace(-1, 1, 9)
    np.testing.assert_allclose(metrics.marginal_survival(y, times), stats.norm.sf(times), atol=0.04)
