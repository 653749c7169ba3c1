"""Quantile residuals of a true mixed model, and the share outside their 95% envelope."""

from validation.simulating import averages, fitted, table_of, true_sample

REPLICATIONS = 100


def spread(rng, design, method):
    fit = fitted("poisson", *true_sample(rng, "poisson", design, 300, 0.8), method)
    seed = int(rng.integers(2**31))
    outside = {
        kind: fit.envelope(kind, seed=seed)["outside"].mean() for kind in ("quantile", "pearson")
    }
    return {"sd": fit.residuals(seed=seed).std(), **outside}


def _rows(count):
    for method, runs in (("ml", max(count, 2)), ("nuts", max(count // 5, 2))):
        for design in ("1", "2", "20"):
            found, name = averages(spread, (design, method), runs), f"groups of {design}, {method}"
            # One data set's sd varies by 0.04, and its share outside by 0.1.
            yield f"{name}: sd", found["sd"], 0.98 - 0.12 / runs**0.5, 1.02 + 0.12 / runs**0.5
            for kind in ("quantile", "pearson"):
                yield f"{name}: outside, {kind}", found[kind], 0, 0.05 + 0.3 / runs**0.5


def run(count):
    return table_of(_rows(count))
