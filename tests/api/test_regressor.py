import pickle

import numpy as np
import pytest
from scipy import stats
from sklearn.model_selection import GridSearchCV
from sklearn.utils.estimator_checks import parametrize_with_checks

import zibayes as zb

pytestmark = pytest.mark.filterwarnings("ignore::zibayes.FitWarning")


# The checks' responses are not whole numbers.
@parametrize_with_checks([zb.Regressor(family="gamma")])
def test_the_checks_of_scikit_learn(estimator, check):
    check(estimator)


def test_exposure_weights_and_the_score():
    data = zb.load_dataset("articles").assign(years=lambda d: 1 + d.index % 3)
    X, y, weights = data[["mentor", "years"]], data["articles"], data.index % 4
    found = zb.Regressor(family="poisson", exposure="years").fit(X, y, weights)
    repeated = data.loc[data.index.repeat(weights)]
    fit = zb.Model("articles ~ mentor", repeated, "poisson", exposure="years").fit("ml")
    means = fit.predict(data)["estimate"]
    np.testing.assert_allclose(pickle.loads(pickle.dumps(found)).predict(X), means, rtol=1e-6)
    assert found.score(X, y) == pytest.approx(stats.poisson.logpmf(y, means).mean())
    halved = zb.Regressor(family="poisson", exposure="years").fit(X, y, weights / 2)
    np.testing.assert_allclose(halved.predict(X), means, rtol=1e-6)
    assert np.isfinite(halved.score(X, y))


def test_a_search_over_families_with_groups_and_categories():
    data = zb.load_dataset("salamanders")
    search = GridSearchCV(
        zb.Regressor("count ~ mined + (1|site)"), {"family": ["poisson", "nb"]}, cv=3
    )
    search.fit(data[["mined", "site"]], data["count"])
    assert search.best_params_ == {"family": "nb"}
