import numpy as np
from sklearn.inspection import permutation_importance
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks
from support import QUICK, linear

from daernn import DAERNN

EXEMPT = {
    "check_sample_weight_equivalence_on_dense_data": "repeated rows fall into other minibatches",
    "check_supervised_y_2d": "a two-dimensional y is the usual input, so it raises no warning",
}


@parametrize_with_checks(
    [DAERNN(epochs=2, iteration_epochs=1, iterations=2, members=1)],
    expected_failed_checks=lambda _: EXEMPT,
)
def test_estimator_checks(estimator, check):
    check(estimator)


def test_it_works_in_scikit_learns_tools():
    X, _, y = linear(300)
    records = np.rec.fromarrays([np.isfinite(y[:, 1]), y[:, 0]], names="event,time")
    pipeline = make_pipeline(StandardScaler(), DAERNN(**QUICK, random_state=0))
    np.testing.assert_array_equal(
        cross_val_score(pipeline, X, y, cv=2), cross_val_score(pipeline, X, records, cv=2)
    )
    search = GridSearchCV(pipeline, {"daernn__learning_rate": [1e-6, 0.02]}, cv=2).fit(X, y)
    assert search.best_params_ == {"daernn__learning_rate": 0.02}
    used, unused = permutation_importance(search, X, y, random_state=0).importances_mean
    assert used > 10 * abs(unused)
