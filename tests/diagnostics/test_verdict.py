import numpy as np
import pytest

import zibayes as zb
from validation.calibration.verdict import FAULTS, sample


def fitted(fault, family="poisson", method="ml", **settings):
    data = sample(np.random.default_rng(3), family, fault)
    return zb.Model("y ~ x + f", data, family, **settings).fit(method, seed=1)


@pytest.mark.parametrize("fault", FAULTS[1:])
def test_the_cause_is_named_and_its_step_cures_it(fault):
    fit = fitted(fault)
    found = fit.verdict()
    assert (found.trusted, found.cause, found.tried) == (False, fault, True)
    assert found.next_step in repr(found)
    assert eval(found.next_step, {"fit": fit}).verdict().trusted


@pytest.mark.parametrize("method", ["ml", "map", "nuts"])
def test_a_true_model_is_trusted(method):
    found = fitted(None, "nb", method).verdict()
    assert (found.trusted, found.next_step, found.cause) == (True, None, None)


@pytest.mark.filterwarnings("ignore::zibayes.FitWarning")
def test_poor_draws_come_before_all_else():
    data = sample(np.random.default_rng(3), "poisson", "family")
    found = zb.Model("y ~ x", data, "poisson").fit(draws=20, tune=20, seed=1).verdict()
    assert (found.cause, found.tried) == ("sampler", False)
    assert "untried" in repr(found)


def test_a_sandwich_excuses_the_family_and_not_a_curve():
    assert fitted("family", cluster="site").verdict().trusted
    data = sample(np.random.default_rng(3), "poisson", "curve").assign(w=np.arange(300) % 3 + 1.5)
    fit = zb.Model("y ~ x + f", data, "poisson", sampling_weights="w").fit()
    found = fit.verdict()
    assert (found.cause, found.tried) == ("curve", False)
    assert eval(found.next_step, {"fit": fit}).run["sampling_weights"] == "w"


def test_it_holds_after_removing_cases_and_loading(tmp_path):
    fitted("group").without([4, 9]).save(tmp_path / "fit.nc")
    fit = zb.load(tmp_path / "fit.nc")
    better = eval(fit.verdict().next_step, {"fit": fit})
    assert (better.run["rows"], better.run["groups"]) == (298, {"site": 20})


def test_an_update_is_the_model_written_out():
    data = zb.load_dataset("salamanders").assign(w=lambda d: 1 + d.index % 2)
    priors = {"count": {"cover": "normal(0, 0.1)"}}
    settings = {"weights": "w", "priors": priors}
    old = zb.Model("count ~ cover", data, "zip", zero="~ mined", **settings)
    new = zb.Model("count ~ cover + mined", data, "nb", **settings)
    updated = old.update("count ~ cover + mined", "nb")
    assert updated.fit("map").summary().equals(new.fit("map").summary())


def test_a_missing_term_comes_before_the_family_that_it_distorts():
    data = sample(np.random.default_rng(3), "nb", "group")
    fit, causes = zb.Model("y ~ x + f", data, "poisson").fit("ml"), []
    while (found := fit.verdict()).cause and len(causes) < 3:
        causes.append(found.cause)
        fit = eval(found.next_step, {"fit": fit})
    assert causes == ["group", "family"]
