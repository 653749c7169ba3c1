"""Rivas and Galea: Waring, doctor visits"""

from validation.published.figures import Figure, fit, leading

DATA, PHI = "doctor_visits", ("dispersion", "phi")


def _with_phi(values):
    return [*values["count"], values[PHI]]


def figures(method="em", **settings):
    def visits(**changes):
        return fit("doctor-visits-waring", method=method, **settings, **changes)

    waring, geometric = visits(), visits(family="geometric")
    summary = waring.summary()
    yield Figure(
        "count, φ",
        _with_phi(summary["estimate"]),
        "1.10918 -0.02575 0.01298 -0.02253 2.37012",
        "1.1092 -0.0258 0.0130 -0.0225 2.3701",
    )
    yield Figure(
        "se, observed information",
        _with_phi(summary["std_error"]),
        "0.26854 0.02166 0.00310 0.01743 0.3636",
    )
    expected = waring.summary(errors="expected")["std_error"]
    yield Figure(
        "se, expected information",
        _with_phi(expected),
        "0.26623 0.02160 0.00309 0.01736 0.348",
        "0.2662 0.0216 0.0031 0.0174 0.3552",
    )
    yield Figure(
        "geometric",
        geometric.summary()["estimate"],
        "1.41424 -0.03639 0.00987 -0.03522",
        "1.4142 -0.0364 0.0099 -0.0352",
    )
    yield Figure(
        "log-likelihoods",
        [one.criteria().iloc[0] for one in (waring, geometric)],
        "-4265.2688 -4345.6315",
        "-4265.269 -4345.632",
    )
    yield Figure("likelihood ratio", waring.test(geometric)["statistic"], "160.73", "166.0824")

    influence = waring.influence(exact=False)
    yield Figure(
        "Q-function: leading cases", leading(influence["q_cook"], 4), "285 909 291 37", "285"
    )
    yield Figure(
        "their Cook on the Q-function",
        influence["q_cook"].nlargest(4),
        "0.09067 0.01578 0.01571 0.01353",
    )
    yield Figure("285: Q-distance", influence["q_distance"][285], "0.0905")
    yield Figure(
        "285, 291, 37: one-step Cook", influence["cook"][[285, 291, 37]], "0.48234 0.10576 0.09742"
    )
    local = waring.local_influence(covariate="income", scale="appropriate", function="q").table
    yield Figure(
        "income perturbed: leading cases",
        sorted(leading(local["curvature"], 2)),
        "37 291",
        "37 291",
    )

    impact = waring.impact([[285], [37, 285, 291]])
    change = impact["relative_change"].abs()
    yield Figure("% change without 285", _with_phi(change["285"]), "1.12 61.3 0.05 14.4 1.79")
    yield Figure(
        "its p-value of income", impact["p_value"]["285", "count", "income"], "0.06", "<0.05"
    )
    yield Figure(
        "% change without 37, 285, 291",
        _with_phi(change["37, 285, 291"]),
        "0.17 58.2 4.0 21.2 9.88",
    )
    limits = [visits(family="comp"), visits(family="zicomp", zero="~ income + age + education")]
    yield Figure(
        "COM-Poisson at φ → 0: plain, inflated",
        [one.criteria().iloc[0] for one in limits],
        "-4345.205 -4269.040",
    )
