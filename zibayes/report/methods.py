"""A paragraph of methods, true to one fit, for an author to adapt."""

from zibayes.likelihood.layout import RANDOM
from zibayes.prediction.curves import series_of
from zibayes.report.evidence import Evidence
from zibayes.report.recipe import versions
from zibayes.report.references import cited, source_of
from zibayes.report.wording import counted, names
from zibayes.state import Posterior, State
from zibayes.state.details import Details
from zibayes.support.arguments import tail_shares
from zibayes.support.display import WITHOUT_PRIORS
from zibayes.support.errors import listing
from zibayes.support.text import percent

_MOST_LAWS = 8


def _design(run: Details) -> str:
    pieces = [f"{run['strata_count']:,} strata of {run['strata']}"] if run.get("strata") else []
    pieces += [f"{run['clusters']:,} clusters of {run['cluster']}"] if run["cluster"] else []
    return names(pieces + ["a finite population"] * bool(run.get("fpc")))


def errors_note(evidence: Evidence) -> str:
    """What the intervals allow for, beyond the model itself."""
    run, pieces = evidence.fit.run, []
    if run.get("strata"):
        pieces.append(f"The standard errors allow for {_design(run)}.")
    elif run["cluster"]:
        pieces.append(
            f"The standard errors are the sandwich, over {run['clusters']:,} clusters of "
            f"{run['cluster']}."
        )
    elif run["sampling_weights"]:
        pieces.append("The standard errors are the sandwich.")
    if evidence.df_note:
        pieces.append(f"Intervals and p-values use the t distribution: {evidence.df_note}")
    return " ".join(pieces)


def _model(evidence: Evidence) -> list[str]:
    run, family = evidence.fit.run, evidence.fit.spec.family
    formulas, links = run["formulas"], run["links"]
    dropped = names(f"{count:,} ({reason})" for reason, count in run["dropped"].items())
    source = f" ({found})" if (found := source_of(family)) else ""
    lines = [
        f"We modelled {evidence.fit.spec.designer.response} by {family.title} regression{source} "
        f"on {counted(run['rows'], 'case')}, of which {run['zeros']:,} "
        f"{'was' if run['zeros'] == 1 else 'were'} zero"
        + f", after leaving out {dropped}" * bool(dropped)
        + ".",
        f"The {'count' if family.base.whole else 'mean'} part was {formulas['count']}, with the "
        f"{links['count']} link.",
    ]
    if "zero" in formulas:
        zero = "a zero" if family.mechanism == "hurdle" else "a structural zero"
        how = (
            "was the same for all cases"
            if formulas["zero"].replace(" ", "") == "~1"
            else f"followed {formulas['zero']}, with the {links['zero']} link"
        )
        lines.append(f"The probability of {zero} {how}.")
    if formulas.get("dispersion", "~1").replace(" ", "") != "~1":
        lines.append(f"The dispersion followed {formulas['dispersion']}.")
    uses = {
        "trials": "the trials",
        "exposure": "the exposure",
        "weights": "frequencies",
        "sampling_weights": "sampling weights",
    }
    lines += [f"The column {run[key]} gave {what}." for key, what in uses.items() if run[key]]
    if run.get("subset"):
        kept = ", with the design of the whole sample" * bool(evidence.fit.spec.survey)
        lines.append(f"The analysis was of the rows where {run['subset']}{kept}.")
    if censored := sum(run.get("censored_rows", {}).values()):
        lines.append(
            f"{counted(censored, 'censored case').capitalize()} entered the likelihood with the "
            "probability of the whole range recorded."
        )
    if run["series_terms"]:
        lines.append(f"The normalising series was cut at {run['series_terms']} terms.")
    return lines + _random_effects(evidence) + _smooths(evidence)


def _random_effects(evidence: Evidence) -> list[str]:
    layout = evidence.fit.spec.problem.layout
    counts = evidence.fit.run["groups"]
    series = series_of(layout)
    spatial = [block for block in layout.blocks if block.geography]
    grouped = [block for block in layout.blocks if block not in (*series, *spatial)]
    levels = names(dict.fromkeys(f"{one.group} ({counts[one.group]:,} levels)" for one in grouped))
    lines = [f"The random effects of {levels} were normal."] * bool(grouped)
    for block in spatial:
        assert block.structure is not None
        lines.append(
            f"The effects of {block.name} in the {block.parts[0]} part "
            f"{block.structure.term.description()}."
        )
    for block in grouped:
        if len(parts := dict.fromkeys(block.parts)) > 1:
            lines.append(f"Those of {block.group} were correlated across the {names(parts)} parts.")
        if block.structure is not None:
            lines.append(f"Those of {block.group} {block.structure.term.description()}.")
    for block in series:
        assert block.structure is not None
        time, *groups = block.indices
        each = f", separately in each of {counts[block.group]:,} levels of {block.group}"
        lines.append(
            f"In the {block.parts[0]} part, normal random effects over {time} "
            f"{block.structure.term.description()}{each * bool(groups)}."
        )
    return list(dict.fromkeys(lines))


def _smooths(evidence: Evidence) -> list[str]:
    curves = evidence.fit.spec.problem.layout.curves
    if not (written := dict.fromkeys(one.written for one in curves)):
        return []
    how = {"reml": "REML", "map": "its marginal posterior"}.get(evidence.fit.method)
    chosen = f"chosen by {how or 'the marginal likelihood'}"
    chosen = "estimated with the other parameters" if evidence.sampled else chosen
    which = "s {} were penalised smooths" if len(written) > 1 else " {} was a penalised smooth"
    tested = ", and tested by the method of Wood (2013)" * (evidence.smooth_tests is not None)
    start = f"The term{which.format(names(written))}"
    return [f"{start} (Wood, 2017), with the smoothness {chosen}{tested}."]


def _priors(fit: State) -> str:
    """Each law once, with the parameters that have it."""
    by_law: dict[str, list[str]] = {}
    table = fit.spec.prior_table()
    for (part, term), law in zip(table.index, table, strict=True):
        by_law.setdefault(law, []).append(term if part in ("count", RANDOM) else f"{part} {term}")
    pieces = [f"{law} for {listing(terms, 4)}" for law, terms in by_law.items()]
    more = len(pieces) - _MOST_LAWS
    return "; ".join(pieces[:_MOST_LAWS] + [f"and {more} more"] * (more > 0))


def _estimation(evidence: Evidence) -> list[str]:
    fit, run, level = evidence.fit, evidence.fit.run, percent(evidence.level)
    priors = f"{run['priors']} priors" if isinstance(run["priors"], str) else "the priors"
    if fit.method not in WITHOUT_PRIORS:
        priors += f" ({_priors(fit)})"
    if isinstance(fit, Posterior):
        how = (
            f"{run['chains'] * run['draws']:,} importance-weighted draws from its Laplace "
            "approximation"
        )
        if fit.method != "laplace":
            nuts = "the no-U-turn sampler (Hoffman and Gelman, 2014)"
            sampler = nuts if fit.method == "nuts" else "random-walk Metropolis"
            how = (
                f"{sampler}: {counted(run['chains'], 'chain')} of {run['draws']:,} draws after "
                f"{run['tune']:,} of warm-up"
            )
            how += f", keeping one in {run.get('thin')}" * ("thin" in run)
        return [
            f"Under {priors}, we explored the posterior by {how}.",
            f"We report posterior means with {level} intervals, of highest density for parameters "
            f"and equal-tailed for means{' and curves' * bool(evidence.terms)}.",
        ]
    how = {
        "ml": "by maximum likelihood",
        "reml": "by restricted maximum likelihood (REML)",
        "em": "by maximum likelihood, with the EM algorithm",
        "map": f"at the posterior mode under {priors}",
    }[fit.method]
    if nodes := run.get("nodes"):
        what = "random effects" if run["groups"] else "smooths' penalised coefficients"
        how += f", integrating the {what} out by " + (
            "the Laplace approximation"
            if nodes == 1
            else f"adaptive quadrature with up to {nodes} nodes"
        )
    errors = "sandwich standard errors" if fit.spec.uses_sandwich else "the observed information"
    if design := _design(run):
        errors += f" that allow for {design}" + " (Binder, 1983)" * bool(fit.spec.survey)
    return [
        "Parameters were estimated "
        f"{how.replace('maximum', 'weighted maximum') if run['sampling_weights'] else how}.",
        f"Intervals are {level} Wald intervals from {errors}"
        + ", and profile intervals for standard deviations"
        * (bool(run["groups"]) and not fit.objective.is_dear)
        + ".",
        *[f"They use the t distribution: {evidence.df_note}"] * bool(evidence.df_note),
    ]


def methods(evidence: Evidence) -> str:
    lines = _model(evidence) + _estimation(evidence)
    if evidence.usable:
        if any(
            len(one.contrasts) > len(one.contrasts.index.unique(0) if one.within else [0])
            for one in evidence.comparisons
        ):
            lines.append(
                "Ratios of marginal means have simultaneous intervals within each covariate."
            )
        measures = dict.fromkeys(
            "the Kullback-Leibler divergence" if one.sampled else "Cook's distance"
            for one in evidence.judges
        )
        units = names("case" if one.by is None else f"level of {one.by}" for one in evidence.judges)
        done = ["checked the fit with randomised quantile residuals (Dunn and Smyth, 1996)"] * (
            evidence.checks is not None
        )
        done += [f"measured the influence of each {units} by {names(measures)}"] * bool(measures)
        lines += [f"We {', and '.join(done)}."] * bool(done)
    return _finished(lines, evidence.sampled)


def _finished(lines: list[str], sampled: bool) -> str:
    text = " ".join([*lines, f"The analysis used {versions(sampled, all_=False)}."])
    return "\n\n".join([text, *cited(text)])


def methods_of(fit: State, level: float, imputations: int = 0) -> str:
    """Of the fit alone, with the intervals that its `summary` has."""
    tail_shares(level)
    evidence = Evidence(fit, None, None, level=level, df=None)
    lines = _model(evidence) + _estimation(evidence)
    if imputations and evidence.sampled:
        lines.append(f"The draws of {imputations} imputations of the missing values were joined.")
    elif imputations:
        lines = [one for one in lines if not one.startswith("They use the t")]
        lines.append(
            f"Estimates from {imputations} imputations of the missing values were pooled by the "
            "rules of Rubin (1987), with the degrees of freedom of Barnard and Rubin (1999)."
        )
    return _finished(lines, evidence.sampled)
