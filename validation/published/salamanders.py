"""glmmTMB's Laplace fits: salamanders"""

import math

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
    crossed = simple | {"formula": "count ~ mined + (1|site) + (1|spp)"}
    nested = {"family": "nb", "formula": "count ~ mined + (1|site/spp)", "zero": None}
    for what, changes, reference in (
        ("ZIP, sites and species crossed", crossed, "-901.6265 0.3563 0.6069"),
        ("NB, species within sites", nested, "-834.6671 0.4383 1.0598"),
    ):
        laplace = fit("salamanders-zinb", **changes)
        ours = [laplace.criteria().iloc[0], *laplace.summary()["estimate"]["random"]]
        yield Figure(f"{what}: log-likelihood, sds", ours, reference)
    full = fit(
        "salamanders-zinb", nodes=1, **nested | {"formula": "count ~ spp * mined + (1|site)"}
    )
    # On a glmmTMB fit, car and emmeans use the ML sds and no degrees of freedom.
    tests = full.anova(df=math.inf)
    yield Figure("NB: car's type II tests", tests["statistic"], "88.62 57.69 17.09")
    means = full.means("mined", kind="count_parameter", df=math.inf)[["estimate", "std_error"]]
    yield Figure("NB: emmeans' means by mining, with se", means, "1.76 0.300 0.160 0.040")
