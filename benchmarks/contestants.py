"""One timed contestant in its own process: `python -m benchmarks.contestants NAME WORK SEED`.

Imports and reading the data are outside the clock for everyone. The result is one line of JSON.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import zibayes as zb
from benchmarks.workloads import workload

SAMPLING = {"draws": 1000, "chains": 4}


def _clocked(job):
    started = time.perf_counter()
    result = job()
    return time.perf_counter() - started, result


def _fastest(job):
    """The best of up to nine runs after a first one, within about ten seconds."""
    first, result = _clocked(job)
    return min(_clocked(job)[0] for _ in range(int(np.clip(10 / first, 1, 9)))), result


def _least_ess(posterior, names):
    from arviz_stats.base import array_stats

    arrays = [posterior[name].transpose(..., "chain", "draw").values for name in names]
    return min(float(np.min(array_stats.ess(array, method="bulk"))) for array in arrays)


def _sampled(seconds, idata, names):
    divergences = int(idata.sample_stats["diverging"].sum())
    return {
        "seconds": seconds,
        "ess": _least_ess(idata.posterior, names),
        "divergences": divergences,
    }


def zibayes_nuts(work, seed):
    import zibayes.api.model  # noqa: F401

    seconds, fit = _clocked(lambda: work.model().fit(seed=seed, progress=False, **SAMPLING))
    idata = fit.to_idata(pointwise=False)
    return _sampled(
        seconds, idata, [n for n in idata.posterior.data_vars if n.endswith(("coef", "sd"))]
    )


def bambi(work, seed):
    import bambi as bmb
    import nutpie  # noqa: F401

    def job():
        formula = bmb.Formula(work.formula, f"psi {work.zero}")
        model = bmb.Model(formula, work.data, family="zero_inflated_negativebinomial")
        return model.fit(inference_method="nutpie", random_seed=seed, progressbar=False, **SAMPLING)

    seconds, idata = _clocked(job)
    shared = [
        name for name in idata.posterior.data_vars if "|" not in name or name.endswith("sigma")
    ]
    return _sampled(seconds, idata, shared)


def pymc(work, seed):
    """The ZICOM-Poisson model as a PyMC user would write it, with a series of 101 terms."""
    import nutpie
    import pymc as pm
    import pytensor.tensor as pt
    from scipy.special import gammaln

    def job():
        y, j = work.data["roots"].to_numpy(), np.arange(101)
        x = np.column_stack([np.ones(len(y)), work.data[["bap", "photo16"]]])
        with pm.Model() as model:
            eta, zeta, delta = (x @ pm.Normal(name, 0, 10, shape=3) for name in "abc")
            phi = pt.exp(delta)
            series = pt.logsumexp(phi[:, None] * (eta[:, None] * j - gammaln(j + 1)), axis=1)
            counted = phi * (y * eta - gammaln(y + 1)) - series - pt.softplus(zeta)
            pm.Potential("y", pt.where(y == 0, pt.logaddexp(-pt.softplus(-zeta), counted), counted))
        return nutpie.sample(
            nutpie.compile_pymc_model(model), seed=seed, progress_bar=False, **SAMPLING
        )

    return _sampled(*_clocked(job), "abc")


def pymc_smooths(work, seed):
    """ZINB on our own bases and with our priors for their sds, as a PyMC user would write it."""
    import nutpie
    import pymc as pm

    problem = work.model()._spec.problem

    def job():
        with pm.Model() as model:
            eta = pm.Normal("level", 0, 5)
            for number, curve in enumerate(problem.design.curves):
                line, bends = np.split(curve.matrix, [curve.unpenalised])
                bends = bends / np.sqrt(curve.penalties[0])[:, None]
                sd = pm.HalfStudentT(f"sd{number}", 3, 2.5)
                eta += pm.Normal(f"line{number}", 0, 2.5, shape=len(line)) @ line
                eta += sd * pm.Normal(f"bends{number}", shape=len(bends)) @ bends
            pm.ZeroInflatedNegativeBinomial(
                "y",
                psi=pm.math.invlogit(-pm.Logistic("zero", 0, 1)),
                mu=pm.math.exp(eta),
                alpha=pm.math.exp(pm.Normal("dispersion", 0, 2.5)),
                observed=work.data["y"],
            )
        return nutpie.sample(
            nutpie.compile_pymc_model(model), seed=seed, progress_bar=False, **SAMPLING
        )

    seconds, idata = _clocked(job)
    shared = [name for name in idata.posterior.data_vars if not name.startswith(("bends", "line"))]
    return _sampled(seconds, idata, shared)


def zibayes_ml(work, seed, method="ml"):
    def job():
        fit = work.model().fit(method, nodes=1, progress=False)
        fit.summary()
        return fit

    seconds, fit = _fastest(job)
    return {"seconds": seconds, "log_likelihood": fit.criteria()["log_likelihood"]}


def _after_fit(job):
    def contestant(work, seed):
        work.model().fit("ml")
        runs = [_clocked(lambda fit=work.model().fit("ml"): job(fit))[0] for _ in range(3)]  # noqa: B008
        return {"seconds": min(runs)}

    return contestant


def _influence(method, by=None, exact=False):
    """The time of the p-values, and that of the rest of the table, which finds them made."""

    def contestant(work, seed):
        from zibayes.diagnostics.influence.surprise import surprise

        def both():
            fit = work.model().fit(method, seed=seed, progress=False)
            p_values = _clocked(lambda: surprise(fit._state, by))[0]
            return p_values, _clocked(lambda: fit.influence(by, exact))[0]

        p_values, rest = np.min([both() for _ in range(3)], axis=0)
        return {"seconds": rest, "p_values": p_values}

    return contestant


def zibayes_all_diagnostics(work, seed):
    def job():
        fit = work.model().fit(seed=seed, progress=False, **SAMPLING)
        return fit.criteria(), fit.influence()

    return {"seconds": _clocked(job)[0]}


def zibayes_ml_once(work, seed):
    return {"seconds": _clocked(lambda: work.model().fit("ml", progress=False).summary())[0]}


def zibayes_gradient(work, seed):
    objective = work.model()._spec.problem.objective()
    theta = np.full(objective.layout.size, 0.1)
    return {"seconds": min(_clocked(lambda: objective.evaluate(theta, 1))[0] for _ in range(200))}


def zibayes_answers(work, seed):
    by = "mined" if "mined" in work.data else "female"
    calls = {
        "means": lambda fit: fit.means(by),
        "contrasts": lambda fit: fit.contrasts(by),
        "anova": lambda fit: fit.anova("lr"),
        "r_squared": lambda fit: fit.r_squared(),
        "checks": lambda fit: fit.checks(),
        "alternatives": lambda fit: fit.alternatives(),
        "influence": lambda fit: fit.influence(exact=False),
    }
    return {"calls": {name: _after_fit(job)(work, seed)["seconds"] for name, job in calls.items()}}


def _after_sampling(job):
    """The second of two runs, so that loading and compiling are outside the clock of both."""

    def contestant(work, seed):
        for _ in range(2):
            sampling, fit = _clocked(lambda: work.model().fit(seed=seed, progress=False))
            seconds = _clocked(lambda fit=fit: job(fit))[0]
        return {"seconds": seconds, "sampling": sampling}

    return contestant


def _report(fit):
    with tempfile.TemporaryDirectory() as folder:
        fit.report(Path(folder) / "report.html")


def with_a_map(work, seed):
    """One fit, and predictions for 50,000 cells."""
    east, north = np.indices((250, 200)).reshape(2, -1) / [[250], [200]]
    grid = pd.DataFrame({"east": east, "north": north, "x": 0.0})
    return {"seconds": _clocked(lambda: work.model().fit("ml").predict(grid))[0]}


def reading(work, seed):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data.csv"
        work.data.to_csv(path, index=False)
        ours, theirs = (_fastest(partial(read, path))[0] for read in (zb.read_table, pd.read_csv))
    return {"seconds": ours, "pandas": theirs}


def statsmodels(work, seed):
    import patsy
    from statsmodels.discrete.count_model import ZeroInflatedNegativeBinomialP

    def job():
        y, x = patsy.dmatrices(work.formula, work.data)
        model = ZeroInflatedNegativeBinomialP(y, x, exog_infl=patsy.dmatrix(work.zero, work.data))
        fit = model.fit(maxiter=1000, disp=False)
        return fit.llf, fit.bse

    seconds, (log_likelihood, _) = _fastest(job)
    return {"seconds": seconds, "log_likelihood": log_likelihood}


def _in_r(package):
    def contestant(work, seed):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "data.csv"
            work.data.to_csv(path, index=False)
            script = Path(__file__).with_name("peers.R")
            command = ["Rscript", script, package, path, work.formula, work.zero or "", work.family]
            return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)

    return contestant


CONTESTANTS = {
    "nuts": zibayes_nuts,
    "ml": zibayes_ml,
    "reml": partial(zibayes_ml, method="reml"),
    "bootstrap": _after_fit(lambda fit: fit.bootstrap(3000, seed=1)),
    "deletion": _after_fit(lambda fit: fit.influence(exact=True)),
    "one-step": _influence("ml"),
    "one-step-levels": _influence("ml", "h"),
    "divergences": _influence("nuts", exact=None),
    "ml-once": zibayes_ml_once,
    "gradient": zibayes_gradient,
    "answers": zibayes_answers,
    "means": _after_sampling(lambda fit: (fit.means("spp"), fit.contrasts("spp"))),
    "report": _after_sampling(_report),
    "reading": reading,
    "map": with_a_map,
    "local": _after_fit(lambda fit: fit.local_influence()),
    "diagnostics": zibayes_all_diagnostics,
    "Bambi": bambi,
    "PyMC": pymc,
    "PyMC on our bases": pymc_smooths,
    "gam": _in_r("gam"),
    "bam": _in_r("bam"),
    "statsmodels": statsmodels,
    "pscl": _in_r("pscl"),
    "glmmTMB": _in_r("glmmTMB"),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    name, work, seed = sys.argv[1:]
    result = CONTESTANTS[name](workload(work), int(seed))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        2**20 if sys.platform == "darwin" else 2**10
    )
    print(json.dumps({"megabytes": peak} | result))
