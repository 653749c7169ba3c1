"""glmmTMB's Laplace fits: salamanders"""

from validation.published.figures import Figure, fit

DATA = "salamanders"


def figures():
    simple = {"family": "zip", "formula": "count ~ mined + (1|site)", "zero": "~ mined"}
    for what, changes, reference in (
        ("ZINB", {}, "-817.1495 0.37992"),
        ("ZIP", simple, "-949.2348 0.28005"),
        (
            "ZIP, effects in both parts",
            simple | {"zero": "~ mined + (1|site)"},
            "-941.5915 0.22829 0.64771",
        ),
        (
            "ZIP, random slope",
            simple | {"formula": "count ~ mined + Wtemp + (1 + Wtemp|site)"},
            "-948.5934 0.30124 0.11210 -0.244",
        ),
    ):
        laplace = fit("salamanders-zinb", nodes=1, **changes)
        ours = [laplace.criteria().iloc[0], *laplace.summary()["estimate"]["random"]]
        yield Figure(f"{what}: log-likelihood, sds, any correlation", ours, reference)
