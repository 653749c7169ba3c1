"""Cross-validation of a mixed posterior, beside single fits."""

import json
import sys
import time
import warnings
from statistics import median

from benchmarks.running import costs, duration, reported
from validation.tables import heading, row

SCHEMES = {"rows": None, "sites": "site"}


def _timed(call):
    started = time.perf_counter()
    return call(), time.perf_counter() - started


def _run(scheme):
    import zibayes as zb

    warnings.simplefilter("ignore", zb.FitWarning)
    data = zb.load_dataset("salamanders")
    model = zb.Model("count ~ spp + mined + (1|site)", data, "zinb", zero="~ mined")
    by = SCHEMES[scheme]
    # Compilation is no part of either time.
    model.fit(seed=0, draws=20, tune=20).cross_validate(2, by=by)
    fit, before = _timed(lambda: model.fit(seed=1))
    found, seconds = _timed(lambda: fit.cross_validate(10, by=by))
    # Fits on both sides, so that a slow spell of the machine falls on all alike.
    after = [_timed(lambda seed=seed: model.fit(seed=seed))[1] for seed in (2, 3)]
    return {"seconds": seconds, "fit": median([before, *after]), "elpd": found.elpd}


def validation():
    heading("Cross-validation", "work", "zibayes", "against", "ratio", "target")
    for scheme in SCHEMES:
        run = reported("benchmarks.validation", scheme)
        work = f"salamanders/zinb: 10 folds of {scheme}, by NUTS"
        against = f"one fit, {duration(run['fit'])}"
        row(
            work, duration(run["seconds"]), against, *costs(work, run["seconds"] / run["fit"], 7, 3)
        )


if __name__ == "__main__":
    print(json.dumps(_run(sys.argv[1])))
