"""The NCSS chapter: ZINB, articles"""

from validation.published.figures import Figure, fit

DATA, ALPHA = "articles", ("dispersion", "alpha")


def figures(method="ml", **settings):
    def articles(**changes):
        return fit("articles-zinb", method=method, **settings, **changes)

    def height(**changes):
        return articles(**changes).criteria()["log_likelihood"]

    zinb = articles()
    estimate, error = zinb.summary()["estimate"], zinb.summary()["std_error"]
    yield Figure(
        "count",
        estimate["count"],
        "0.41675 -0.19551 0.09758 -0.15173 -0.00070 0.02479",
        "0.41617 -0.19547 0.09764 -0.15173 -0.00052 0.02478",
    )
    yield Figure(
        "zero",
        estimate["zero"],
        "-0.19169 0.63593 -1.49947 0.62843 -0.03772 -0.88229",
        "-0.19743 0.63700 -1.49805 0.62808 -0.03603 -0.88204",
    )
    yield Figure("α, se", [estimate[ALPHA], error[ALPHA]], "0.37668 0.05103", "0.37667 0.05103")
    yield Figure("log-likelihood", zinb.criteria().iloc[0], "-1549.9909", "-1549.9915")
    links = [height(family="zip", zero_link=link) for link in ("logit", "probit", "cloglog")]
    yield Figure("ZIP: logit, probit, cloglog", links, "-1604.7729 -1605.4718 -1604.3218")
    others = [
        height(family="hurdle-nb"),
        height(family="hurdle-poisson"),
        height(family="nb", zero=None),
    ]
    yield Figure("hurdle NB, hurdle Poisson, NB", others, "-1552.5966 -1605.3117 -1560.9583")
    # The reference is pscl's, which stops on its way to a separation; ours is the supremum there.
    yield Figure(
        "zero-inflated geometric", height(family="zigeometric"), "-1585.3824", within=0.002
    )
    yield Figure(
        "with a dispersion formula", height(zero="~ mentor", dispersion="~ female"), "-1552.1270"
    )

    row = {"female": [0], "married": [1], "children": [2], "prestige": [1.38], "mentor": [8]}
    moments = [zinb.predict(row, kind)["estimate"] for kind in ("mean", "sd")]
    yield Figure("first row: mean, sd", moments, "1.503 1.535", "1.503 1.535")
    chances = zinb.predict(row, "probability", count=list(range(5)))["estimate"]
    yield Figure(
        "first row: P(0) to P(4)",
        chances,
        "0.304 0.292 0.193 0.108 0.055",
        "0.304 0.292 0.193 0.108 0.055",
    )
    mean, sd = (one.iloc[0] for one in moments)
    normal = [mean - 1.96 * sd, mean + 1.96 * sd]
    yield Figure("first row: mean ± 1.96 sd", normal, "-1.51 4.51", "-1.5051 4.5108")
    # Its own probabilities add up to 0.952 at 4, and pass 0.975 at 5.
    limits = zinb.predict(row, "count")[["estimate", "lower", "upper"]]
    yield Figure("first row: median and limits of a new count", limits, "1 0 5")
