"""Runs the benchmarks and prints Markdown tables. Exits with 1 if a target is missed."""

import argparse
import os
import platform
import shutil
import sys
from statistics import mean, median

from benchmarks.running import (
    SCRATCH,
    cold_caches,
    costs,
    duration,
    faster,
    measure,
    missed,
    once,
    released,
    reported,
    verdict,
    wall_time,
)
from benchmarks.screening import screening
from benchmarks.validation import validation
from validation.tables import heading, row

SEEDS = (1, 2, 3)
DEMO = ("-m", "zibayes", "fit", "models/articles-zinb.toml")
AGAINST = ("work", "zibayes", "against", "ratio", "target")


def _seconds(contestant, work):
    return once(contestant, work)["seconds"]


def _row(work, ours, peer, theirs, judge, *targets):
    ratio = theirs / ours if judge is faster else ours / theirs
    row(work, duration(ours), f"{peer}, {duration(theirs)}", *judge(work, ratio, *targets))


def commands():
    heading("Whole commands", *AGAINST)
    jobs = {
        "Bambi": ("benchmarks/bambi_script.py",),
        "demo": DEMO,
        "report": (*DEMO, "--report", SCRATCH / "report.html"),
        "ml": (*DEMO, "--method", "ml"),
        "imports": ("-c", "import pandas, numba"),
    }
    with cold_caches() as cold:
        times = {name: [wall_time(*job, environment=cold)] for name, job in jobs.items()}
        # In turns, so that a slow spell of the machine falls on all alike.
        for _ in range(3):
            for name, job in jobs.items():
                times[name].append(wall_time(*job, environment=cold))
    warm = {name: median(runs[1:]) for name, runs in times.items()}
    script = "the Bambi script"
    _row("the demo", warm["demo"], script, warm["Bambi"], faster, 6, 12)
    _row("the demo with `--report`", warm["report"], script, warm["Bambi"], faster, 3, 6)
    _row("the demo's first run", times["demo"][0], "its first run", times["Bambi"][0], faster, 3, 6)
    imports = "`import pandas, numba`"
    _row("the demo with `--method ml`", warm["ml"], imports, warm["imports"], costs, 2.2, 1.5)


def _sampling(title, targets):
    columns = ("first run", "later runs", "ESS", "ESS/s", "divergences", "peak MB")
    heading(title, "work", "by", *columns, "ratio", "least, aim")
    for work, peer, least, aim in targets:
        rates = []
        for contestant in (peer, "nuts"):
            with cold_caches() as cold:
                first, *runs = (
                    measure(contestant, work, seed, environment=cold) for seed in (0, *SEEDS)
                )
            rates.append(median(run["ess"] / run["seconds"] for run in runs))
            ours = contestant == "nuts"
            row(
                work,
                "zibayes" if ours else peer,
                duration(first["seconds"]),
                duration(median(run["seconds"] for run in runs)),
                f"{median(run['ess'] for run in runs):.0f}",
                f"{rates[-1]:.0f}",
                sum(run["divergences"] for run in runs),
                f"{max(run['megabytes'] for run in runs):.0f}",
                *(faster(work, rates[-1] / rates[0], least, aim) if ours else ("", "")),
            )


def sampling():
    targets = (
        ("articles/zinb", "Bambi", 15, 30),
        ("apple/zicomp", "PyMC", 30, 150),
        ("salamanders/zinb", "Bambi", 12, 60),
    )
    _sampling("Sampling", targets)


def _warm_runs(module, contestant):
    """After one that fills the caches of compiled code."""
    return [reported(module, contestant, seed) for seed in (0, *SEEDS)][1:]


def shrinkage():
    columns = ("time", "ESS", "ESS/s", "steps a draw", "divergent", "ratio", "least, aim")
    heading("The horseshoe on 100 covariates", "by", *columns)
    rates = []
    for name in ("PyMC", "zibayes"):
        runs = _warm_runs("benchmarks.shrinkage", name)
        typical = {key: median(run[key] for run in runs) for key in runs[0]}
        rates.append(median(run["ess"] / run["seconds"] for run in runs))
        row(
            name,
            duration(typical["seconds"]),
            *(f"{one:.0f}" for one in (typical["ess"], rates[-1], typical["steps"])),
            f"{typical['divergent']:.2%}",
            *(faster("horseshoe", rates[1] / rates[0], 8, 25) if rates[1:] else ("", "")),
        )
    heading("Its predictions", "prior", "log score of a new row", "divergent")
    runs = [reported("benchmarks.shrinkage", "scores", seed) for seed in SEEDS]
    scores = {name: mean(run[name]["log_score"] for run in runs) for name in runs[0]}
    for name, score in scores.items():
        divergent = max(run[name]["divergent"] for run in runs)
        met = name != "horseshoe" or (score > scores["default"] and divergent < 0.01)
        row(name, verdict("the horseshoe's predictions", met, f"{score:.3f}"), f"{divergent:.2%}")


def pymc():
    heading("Sampling `to_pymc()`", *AGAINST)
    ours, theirs = (
        median(run["seconds"] for run in _warm_runs("benchmarks.pymc_model", name))
        for name in ("ours", "hand")
    )
    _row("articles/zinb by `pm.sample`", ours, "a model written by hand", theirs, costs, 1.5)


def _point_fits(title, targets):
    difference = "log-likelihood, ours less the peer's"
    heading(title, "work", "zibayes", "peers", difference, "ratio", "least, aim")
    for work, peers, least, aim in targets:
        ours, theirs = once("ml", work), {peer: once(peer, work) for peer in peers}
        fastest = min(theirs.values(), key=lambda run: run["seconds"])
        row(
            work,
            duration(ours["seconds"]),
            ", ".join(f"{peer} {duration(run['seconds'])}" for peer, run in theirs.items()),
            f"{ours['log_likelihood'] - fastest['log_likelihood']:+.3f}",
            *faster(work, fastest["seconds"] / ours["seconds"], least, aim),
        )


def likelihood():
    targets = (
        ("articles/zinb", ("pscl", "statsmodels"), 10, 20),
        ("rows=100000", ("pscl", "statsmodels"), 40, 200),
        ("articles/zinb1", ("glmmTMB",), 10, 30),
        ("articles/zimeancomp", ("glmmTMB",), 50, 150),
        ("amounts=2000", ("glmmTMB",), 10, 30),
        ("whitefly/zib", ("glmmTMB",), 3, 10),
        ("salamanders/zinb", ("glmmTMB",), 8, 15),
        ("groups=2000", ("glmmTMB",), 3, 10),
    )
    _point_fits("Maximum likelihood", targets)


def factors():
    targets = (
        ("salamanders/zip/crossed", ("glmmTMB",), 3, 10),
        ("crossed=20000,2000,200", ("glmmTMB",), 10, 30),
        ("nested=20000", ("glmmTMB",), 10, 30),
    )
    _point_fits("Several grouping factors", targets)
    heading("Their growth and influence", *AGAINST)
    small, large = (_seconds("ml", f"nested={rows}") for rows in (20_000, 200_000))
    _row("nested=200000", large, "nested=20000", small, costs, 15)
    for work in ("crossed=20000,2000,200", "nested=20000"):
        for name, unit in (("one-step", "row"), ("one-step-levels", "level")):
            title = f"{work}: one-step influence by {unit}"
            run, fit = once(name, work), _seconds("ml", work)
            _row(title, run["seconds"], "our fit", fit, costs, 3)
            _row(f"{work}: p-values by {unit}", run["p_values"], "our fit", fit, costs, 5)
    work = "crossed=200000,20000,500"
    run = once("ml-once", work)
    peak = verdict(work, run["megabytes"] < 1500, f"{run['megabytes']:.0f} MB")
    row(work, duration(run["seconds"]), "", peak, "under 1,500 MB")


def smooths():
    targets = (
        ("smooths+groups=20000,200", ("glmmTMB",), 10, 30),
        ("series=200,100", ("glmmTMB",), 5, 20),
    )
    _point_fits("Smooths and series", targets)
    heading("Their REML, growth and memory", *AGAINST)
    work = "smooths=100000"
    ours = _seconds("reml", work)
    _row(f"{work}, REML", ours, "`gam`", _seconds("gam", work), faster, 3, 10)
    bam = _seconds("bam", work)
    row(f"{work}, REML", duration(ours), f"`bam`, {duration(bam)}", f"{bam / ours:.1f}×", "aim 1×")
    short, long = (_seconds("ml", f"series=1,{length}") for length in (5_000, 50_000))
    _row("series=1,50000", long, "series=1,5000", short, costs, 15)
    run = once("ml-once", work := "smooths=1000000")
    peak = verdict(work, run["megabytes"] < 2000, f"{run['megabytes']:.0f} MB")
    row(work, duration(run["seconds"]), "", peak, "under 2,000 MB")


def smooth_sampling():
    _sampling("Sampling with smooths", [("two-smooths=2000", "PyMC on our bases", 10, 30)])


def responses():
    targets = (("biomass=50000", ("glmmTMB",), 10, 30), ("cover=20000,200", ("glmmTMB",), 10, 30))
    _point_fits("The Tweedie and the ordered beta", targets)
    heading("Censoring", *AGAINST)
    ours, plain = (_seconds("ml", f"{kind}=50000") for kind in ("censored", "rows"))
    _row("censored=50000", ours, "the plain fit", plain, costs, 2)


def space():
    _point_fits("A field", (("field=800", ("glmmTMB",), 30, 100),))
    heading("Spatial posteriors", "work", "by", "time", "ESS", "ratio", "least, aim")
    for kind in ("bym2", "field"):
        rates = []
        # This run fills the cache of compiled code.
        reported("benchmarks.space", kind, "laplace")
        for method in ("PyMC", "laplace"):
            run = reported("benchmarks.space", kind, method)
            rates.append(run["ess"] / run["seconds"])
            judged = faster(kind, rates[1] / rates[0], 5, 30) if rates[1:] else ("", "")
            row(kind, method, duration(run["seconds"]), f"{run['ess']:.0f}", *judged)
    run = once("map", work := "field=20000,100000")
    peak = verdict(work, run["megabytes"] < 2000, f"{run['megabytes']:.0f} MB")
    row(f"{work}, and 50,000 cells", "ml", duration(run["seconds"]), "", peak, "under 2,000 MB")


def lattice():
    heading("The sparse factor", *AGAINST)
    for points in (5, 13):
        run = reported("benchmarks.lattice", points, environment={"OPENBLAS_NUM_THREADS": "1"})
        title = f"{points}-point lattice: factor and selected inverse"
        _row(title, run["factor_and_inverse"], "`splu`", run["splu"], costs, 2, 0.5)
        title = f"{points}-point lattice: order and analysis"
        _row(title, run["analysis"], "`splu`", run["splu"], costs, 1, 0.5)


def refits():
    heading("Refits and influence", *AGAINST)
    ours, peer = (_seconds(name, "apple/zinb") for name in ("bootstrap", "pscl"))
    _row("apple, 3,000 bootstrap samples", ours, "one pscl fit", peer, costs, 100)
    ours, peer = (_seconds(name, "articles/zinb") for name in ("deletion", "pscl"))
    _row("articles, exact deletion", ours, "915 pscl fits", 915 * peer, faster, 60, 300)
    for name in ("one-step", "local"):
        ours, fit = (_seconds(one, "rows=1000000") for one in (name, "ml"))
        _row(f"a million rows, {name} influence", ours, "our fit", fit, costs, 2)
    for work in ("articles/zinb", "rows=1000000"):
        ours, fit = once("one-step", work)["p_values"], _seconds("ml", work)
        _row(f"{work}: p-values of influence", ours, "our fit", fit, costs, 5)
    for work in ("articles/zinb", "salamanders/zinb"):
        run, title = once("divergences", work), f"{work}: the same for draws"
        _row(title, run["p_values"], "the rest of `influence()`", run["seconds"], costs, 0.5)


def answers():
    heading("After the fit", *AGAINST)
    for work in ("articles/zinb", "salamanders/zip/crossed"):
        fit = _seconds("ml", work)
        for name, seconds in once("answers", work)["calls"].items():
            targets = (50, 25) if name == "alternatives" else (20,)
            _row(f"{work}: `{name}`", seconds, "our fit", fit, costs, *targets)
    run = once("means", "salamanders/zinb")
    title = "salamanders/zinb: means and contrasts from draws"
    _row(title, run["seconds"], "the sampling", run["sampling"], costs, 1)
    run = once("report", "salamanders/zicomp")
    title = "salamanders/zicomp: the report from draws"
    _row(title, run["seconds"], "the sampling", run["sampling"], costs, 2, 1)


def large():
    heading("Large data", *AGAINST)
    work = "rows=100000"
    before = released("gradient", work)["seconds"]
    title = f"{work}: one gradient"
    _row(title, _seconds("gradient", work), "the released code", before, faster, 3, 5)
    run, title = once("diagnostics", work), f"{work}: NUTS, criteria and influence"
    _row(title, run["seconds"], "one pscl fit", _seconds("pscl", work), costs, 8, 3)
    peak = verdict("memory", run["megabytes"] < 700, f"{run['megabytes']:.0f} MB")
    row(f"{work}: the memory of that", "", "", peak, "under 700 MB")
    for work in ("file=1000000,8", "decimals=1000000,8", "file=50,5000"):
        run, title = once("reading", work), f"{work}: `read_table`"
        _row(title, run["seconds"], "`pandas.read_csv`", run["pandas"], costs, 3, 1.5)


def growth():
    heading("Growth", "work", "time", "µs for each row or group", "peak MB")
    sizes = [f"rows={10**power}" for power in range(3, 7)]
    for work in sizes + [f"groups={count}" for count in (200, 2000, 20000)]:
        run = once("ml", work)
        each = 1e6 * run["seconds"] / int(work.partition("=")[2])
        row(work, duration(run["seconds"]), f"{each:.3g}", f"{run['megabytes']:.0f}")


if __name__ == "__main__":
    everything = (commands, sampling, likelihood, factors, lattice, refits, answers, large, growth)
    everything += (
        smooths,
        smooth_sampling,
        responses,
        space,
        shrinkage,
        pymc,
        validation,
        screening,
    )
    tables = {table.__name__: table for table in everything}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(tables)} (default: all)")
    chosen = parser.parse_args().tables or list(tables)
    if unknown := set(chosen) - set(tables):
        parser.error(f"unknown table {min(unknown)}")
    in_r = {
        "likelihood",
        "factors",
        "smooths",
        "refits",
        "large",
        "responses",
        "space",
        "screening",
    }
    if in_r & set(chosen) and not shutil.which("Rscript"):
        sys.exit("The peers need R with pscl, mgcv and glmmTMB (1.1.8 or later, for smooths).")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    for name in chosen:
        tables[name]()
    if missed:
        sys.exit(f"\nMissed: {'; '.join(missed)}")
