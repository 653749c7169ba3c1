"""The literature that a paragraph of methods may cite."""

import re

from zibayes.families import Family

_REFERENCES = {
    ("Barnard and Rubin", 1999): "Small-sample degrees of freedom with multiple imputation. "
    "Biometrika 86, 948–955",
    ("Binder", 1983): "On the variances of asymptotically normal estimators from complex surveys. "
    "International Statistical Review 51, 279–292",
    ("Dunn and Smyth", 1996): "Randomized quantile residuals. Journal of Computational and "
    "Graphical Statistics 5, 236–244",
    ("Dunn and Smyth", 2005): "Series evaluation of Tweedie exponential dispersion model "
    "densities. Statistics and Computing 15, 267–280",
    ("Hoffman and Gelman", 2014): "The No-U-Turn sampler: adaptively setting path lengths in "
    "Hamiltonian Monte Carlo. Journal of Machine Learning Research 15, 1593–1623",
    ("Kubinec", 2023): "Ordered beta regression: a parsimonious, well-fitting model for continuous "
    "data with lower and upper bounds. Political Analysis 31, 519–536",
    ("Lambert", 1992): "Zero-inflated Poisson regression, with an application to defects in "
    "manufacturing. Technometrics 34, 1–14",
    ("Lindgren, Rue and Lindström", 2011): "An explicit link between Gaussian fields and Gaussian "
    "Markov random fields: the stochastic partial differential equation approach. Journal of the "
    "Royal Statistical Society B 73, 423–498",
    ("Riebler et al.", 2016): "An intuitive Bayesian spatial model for disease mapping that "
    "accounts for scaling. Statistical Methods in Medical Research 25, 1145–1165",
    ("Mullahy", 1986): "Specification and testing of some modified count data models. Journal of "
    "Econometrics 33, 341–365",
    ("Rubin", 1987): "Multiple Imputation for Nonresponse in Surveys. Wiley",
    ("Wood", 2013): "On p-values for smooth components of an extended generalized additive model. "
    "Biometrika 100, 221–228",
    ("Wood", 2017): "Generalized Additive Models: An Introduction with R, 2nd edition. CRC Press",
}


def source_of(family: Family) -> str | None:
    by_base = {"tweedie": "Dunn and Smyth, 2005", "ordbeta": "Kubinec, 2023"}
    by_mechanism = {"inflated": "Lambert, 1992", "hurdle": "Mullahy, 1986"}
    return by_base.get(family.base.name) or by_mechanism.get(family.mechanism)


def cited(text: str) -> list[str]:
    return [
        f"{authors} ({year}). {work}."
        for (authors, year), work in sorted(_REFERENCES.items())
        if re.search(rf"{authors}(, | \(){year}\)", text)
    ]
