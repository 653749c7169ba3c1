"""Garay, Hashimoto, Ortega and Lachos: ZINB, apple shoots"""

from validation.published.figures import Figure, fit, leading

DATA, PHI = "apple", ("dispersion", "phi")


def figures(method="em", **settings):
    def apple(**changes):
        return fit("apple-zinb", method=method, **settings, **changes)

    zinb = apple()
    estimate, error = zinb.summary()["estimate"], zinb.summary()["std_error"]
    yield Figure("count", estimate["count"], "1.97629 -0.28288 -0.00060", "1.977 -0.283 -0.001")
    yield Figure("count, se", error["count"], "0.06470 0.07522 0.00576", "0.065 0.075 0.006")
    yield Figure("zero", estimate["zero"], "-4.52367 4.40440 0.00034", "-4.523 4.407 -0.000")
    yield Figure("zero, se", error["zero"], "0.97227 0.97836 0.02861", "0.975 0.981 0.029")
    yield Figure("φ, se", [estimate[PHI], error[PHI]], "12.3557 3.9824", "12.350 3.980")
    criteria = "log-likelihood, AIC, BIC, CAIC"
    yield Figure(
        criteria, zinb.criteria()[:4], "-621.9544 1257.91 1283.10 1290.10", "- 1257.9 1283.1 1290.1"
    )
    yield Figure(
        "the same, ZIP",
        apple(family="zip").criteria()[:4],
        "-630.6391 1273.28 1294.87 1300.87",
        "- 1273.0 1295.0 1301.0",
    )

    final = zinb.eliminate().fit
    kept = final.summary()["estimate"]
    yield Figure(
        "after elimination: count, zero, φ",
        [*kept["count"], *kept["zero"], kept[PHI]],
        "1.9710 -0.28292 -4.5132 4.3970 12.3767",
        "1.971 -0.283 -4.513 4.397 12.377",
    )
    yield Figure(
        "its zero part, se", final.summary()["std_error"]["zero", "photo16"], "0.963", "0.973"
    )
    chance = final.predict(kind="zero_probability")["estimate"].mean()
    yield Figure(
        "its log-likelihood, mean zero probability",
        [final.criteria().iloc[0], chance],
        "-621.9600 0.2324",
    )

    influence = zinb.influence()
    yield Figure("leading cases", leading(influence["cook"], 4), "191 192 30 60", "191 192")
    measures = influence.loc[191, ["cook", "likelihood_distance", "ie", "ie_zero"]]
    yield Figure(
        "191: Cook, likelihood distance, IE, IE of zero", measures, "1.5296 0.8309 0.3739 0.8606"
    )
    yield Figure("191: one-step Cook", zinb.influence(exact=False)["cook"][191], "0.5525")
    weights = zinb.local_influence()
    yield Figure(
        "weights: C_max, C_191",
        [weights.c_max, weights.table["curvature"][191]],
        "3.052 1.105",
        "1.527 -",
    )
    largest = [
        zinb.local_influence(covariate="bap", within=part).c_max / 2
        for part in ("zero", "count", None)
    ]
    yield Figure(
        "bap in zero, count, both: largest eigenvalue",
        largest,
        "0.9932 1.0258 1.0349",
        "0.248 0.256 0.258",
    )

    one, both = zinb.without(191), zinb.without([191, 192])
    changed = one.summary()["estimate"]
    yield Figure(
        "without 191: φ, zero",
        [changed[PHI], *changed["zero"][:2]],
        "12.305 -5.626 5.572",
        "12.298 -5.632 5.582",
    )
    changed = both.summary()["estimate"]
    ours = [changed[PHI], changed["zero", "Intercept"], both.criteria().iloc[0]]
    yield Figure(
        "without both: φ, zero intercept, log-likelihood",
        ours,
        "13.057 -inf -611.8753",
        "13.055 -24.672 -",
    )

    jackknife = zinb.jackknife().table
    estimate, error = jackknife["estimate"], jackknife["std_error"]
    yield Figure(
        "jackknife: count", estimate["count"], "1.9778 -0.2809 -0.0006", "1.980 -0.281 -0.001"
    )
    yield Figure(
        "jackknife: count, se", error["count"], "0.0670 0.0828 0.0056", "0.067 0.083 0.006"
    )
    yield Figure("jackknife: zero", estimate["zero"], "-3.510 3.385 0.0014", "-3.507 3.385 0.001")
    yield Figure("jackknife: zero, se", error["zero"], "1.574 1.667 0.0308", "1.581 1.674 0.031")
    yield Figure("jackknife: φ, se", [estimate[PHI], error[PHI]], "10.568 4.233", "10.691 4.224")
