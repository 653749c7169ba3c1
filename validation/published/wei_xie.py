"""Wei and Xie: zero-inflated binomial with random effects, whiteflies"""

from validation.published.figures import Figure, fit, leading

DATA, SD = "whitefly", ("random", "sd(Intercept|plant)")
# The paper's Table 1: intercept and treatments, blocks, weeks.
TABLE = {
    "count": (
        "-0.5733 -1.0577 -0.6270 -1.0894 -0.5479 2.6677",
        "0.3960 0.2544",
        "0.1636 -0.2342 0.5705 -0.2271 -0.1457 -0.4278 -0.0111 -0.4898 -0.1609 -0.0322 0.6855",
    ),
    "zero": (
        "-0.4261 0.0796 0.4118 0.4552 0.6156 -3.3269",
        "0.0504 0.1584",
        "-0.5168 -0.3754 0.5711 1.2579 1.1664 0.3691 0.4247 1.0606 0.4266 0.8028 -0.3339",
    ),
}


def figures():
    laplace, exact = fit("whitefly-zib", nodes=1), fit("whitefly-zib", method="em")
    estimate = laplace.summary()["estimate"]
    yield Figure(
        "Laplace: log-likelihood, σ",
        [laplace.criteria().iloc[0], estimate[SD]],
        "-941.6645 0.5418",
        "- 0.5417",
    )
    for part, printed in TABLE.items():
        spans = {"intercept, treatments": slice(6), "blocks": slice(6, 8), "weeks": slice(8, None)}
        for (name, span), values in zip(spans.items(), printed, strict=True):
            yield Figure(
                f"Laplace, {part}: {name}", estimate[part][span], values, "the reference", 0.001
            )
    estimate = exact.summary()["estimate"]
    ours = [exact.criteria().iloc[0], estimate[SD], estimate["count", "Intercept"]]
    yield Figure(
        "quadrature: log-likelihood, σ, intercept",
        ours,
        "-941.5997 0.54404 -0.57196",
        "- 0.6804 -0.5245",
    )

    plants = exact.influence("plant", exact=False)
    yield Figure("leading plants", leading(plants["cook"], 2), "43 15", "43 15")
    yield Figure(
        "their one-step Cook", plants["cook"].nlargest(2), "8.87 4.11", within=[0.089, 0.041]
    )
    yield Figure(
        "the same on the Q-function",
        plants["q_cook"].nlargest(2),
        "7.75 3.82",
        within=[0.078, 0.038],
    )
    yield Figure("leading case", leading(exact.influence(exact=False)["q_cook"], 1), "497", "497")
    plants = exact.local_influence(by="plant", function="q").table
    yield Figure("d_max, weights of plants", leading(plants["d_max"], 2), "43 15", "43 15")
    cases = exact.local_influence(function="q").table
    yield Figure(
        "d_max, weights of cases: the leader", leading(cases["d_max"], 1), "497", "497 503"
    )
    yield Figure("497 and 503 pass the cut-off for C_i", cases["influential"][[497, 503]], "1 1")
