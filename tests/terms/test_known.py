import numpy as np
import pandas as pd
import pytest
from dense import laplace_value
from samples import relatives

import zibayes as zb

NAMES = [f"sp{j}" for j in range(30)]
MATRIX = relatives(30).set_axis(NAMES).set_axis(NAMES, axis=1)
FORMULA = "y ~ (1|gr(species, cov=A))"


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(3)
    effects = 0.6 * np.linalg.cholesky(MATRIX) @ rng.normal(size=30)
    codes = np.arange(104) % 26
    y = rng.poisson(np.exp(1 + effects[codes]))
    return pd.DataFrame({"y": y, "species": np.array(NAMES)[codes], "code": codes})


def test_the_fit_and_a_species_without_data_against_dense_algebra(data):
    shuffled = MATRIX.sample(frac=1, random_state=1).sample(frac=1, axis=1, random_state=2)
    fit = zb.Model(FORMULA, data, "poisson", structures={"A": shuffled}).fit("ml")
    intercept, sd = fit.summary()["estimate"]
    z = np.eye(30)[data.code]
    value, modes, _ = laplace_value(data.y, intercept, z, sd**2 * MATRIX.to_numpy())
    assert fit.criteria()["log_likelihood"] == pytest.approx(value, abs=1e-6)
    found = fit.predict({"species": NAMES})["estimate"]
    np.testing.assert_allclose(np.log(found), intercept + modes, atol=1e-6)
    effects = fit.group_effects()["estimate"].droplevel([0, 1, 2])
    np.testing.assert_allclose(effects[NAMES[:26]], modes[:26], atol=1e-6)
    with pytest.raises(zb.InputError, match="did not see"):
        fit.predict({"species": ["dodo"]})


def test_the_identity_gives_independent_effects_and_a_scale_changes_the_sd_alone(data):
    plain = zb.Model("y ~ (1|species)", data, "zip").fit("ml", nodes=1).summary().to_numpy()
    identity = pd.DataFrame(4 * np.eye(30), NAMES, NAMES).reset_index()
    known = zb.Model(FORMULA, data, "zip", structures={"A": identity}).fit("ml").summary()
    np.testing.assert_allclose(known.iloc[0, :4], plain[0, :4], rtol=1e-4)
    np.testing.assert_allclose(known.iloc[-1, :4], plain[-1, :4] / 2, rtol=1e-3)


def changed(row, column, value):
    matrix = MATRIX.copy()
    matrix.iloc[row, column] = value
    return matrix


@pytest.mark.parametrize(
    ("structures", "message"),
    [
        (None, "Pass structures={'A': matrix}"),
        ({"a": MATRIX}, "Did you mean 'a'"),
        (MATRIX, "takes a dict"),
        ({"A": MATRIX.to_numpy()}, "labels on both axes"),
        ({"A": MATRIX.iloc[1:, 1:]}, "no row for a level of 'species': case 0 is 'sp0'"),
        ({"A": MATRIX.iloc[:, 3:]}, "30 rows and 27 columns"),
        ({"A": MATRIX.reset_index(drop=True)}, "no column for the rows"),
        ({"A": MATRIX.rename(index={"sp1": "sp2"})}, "'sp2' twice"),
        ({"A": changed(1, 2, 9.0)}, "symmetric, but its entry for 'sp1' and 'sp2' is 9"),
        ({"A": changed(1, 2, np.nan)}, "must hold numbers"),
        ({"A": 1 - MATRIX / MATRIX.max().max() - np.eye(30)}, "no table of distances"),
        ({"A": MATRIX * 0 + 1}, "not positive definite.*no variance left"),
    ],
)
def test_a_faulty_matrix_is_named(structures, message, data):
    with pytest.raises(zb.InputError, match=message):
        zb.Model(FORMULA, data, "poisson", structures=structures)
