"""Runs the benchmarks and prints Markdown tables. Exits with 1 if a target is missed."""

import argparse
import json
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import time
from functools import cache
from statistics import median

from validation.tables import heading, row

SEEDS = (1, 2, 3)
missed = []


def measure(contestant, work, seed=1):
    command = [sys.executable, "-m", "benchmarks.contestants", contestant, work, str(seed)]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{contestant} failed on {work}:\n{done.stderr[-2000:]}")
    return json.loads(done.stdout.splitlines()[-1])


once = cache(measure)


def duration(seconds):
    return f"{seconds * 1000:.3g} ms" if seconds < 1 else f"{seconds:.3g} s"


def verdict(work, met, text):
    if not met:
        missed.append(work)
    return text if met else f"{text} (missed)"


def sampling():
    heading(
        "Sampling",
        "work",
        "by",
        "first run",
        "later runs",
        "ESS",
        "ESS/s",
        "divergences",
        "peak MB",
        "ratio",
        "least, aim",
    )
    for work, peer, least, aim in (
        ("articles/zinb", "Bambi", 5, 10),
        ("apple/zicomp", "PyMC", 15, 30),
        ("salamanders/zinb", "Bambi", 3, 8),
    ):
        rates = []
        for contestant in (peer, "nuts"):
            with tempfile.TemporaryDirectory() as cold:
                before = dict(os.environ)
                os.environ |= {"ZIBAYES_CACHE": cold, "PYTENSOR_FLAGS": f"base_compiledir={cold}"}
                first, *runs = (measure(contestant, work, seed) for seed in (0, *SEEDS))
                os.environ.clear()
                os.environ |= before
            rates.append(median(run["ess"] / run["seconds"] for run in runs))
            ratio, ours = rates[-1] / rates[0], contestant == "nuts"
            row(
                work,
                "zibayes" if ours else peer,
                duration(first["seconds"]),
                duration(median(run["seconds"] for run in runs)),
                f"{median(run['ess'] for run in runs):.0f}",
                f"{rates[-1]:.0f}",
                sum(run["divergences"] for run in runs),
                f"{max(run['megabytes'] for run in runs):.0f}",
                verdict(work, ratio >= least, f"{ratio:.1f}×") if ours else "",
                f"{least}×, {aim}×" if ours else "",
            )


def likelihood():
    heading(
        "Maximum likelihood",
        "work",
        "zibayes",
        "peers",
        "log-likelihood, ours less the peer's",
        "ratio",
        "least, aim",
    )
    for work, peers, least, aim in (
        ("articles/zinb", ("pscl", "statsmodels"), 3, 10),
        ("rows=100000", ("pscl", "statsmodels"), 8, 20),
        ("articles/zicomp", ("glmmTMB",), 15, 50),
        ("whitefly/zib", ("glmmTMB",), 3, 10),
        ("salamanders/zinb", ("glmmTMB",), 3, 10),
        ("groups=2000", ("glmmTMB",), 3, 10),
    ):
        ours, theirs = once("ml", work), {peer: once(peer, work) for peer in peers}
        fastest = min(theirs.values(), key=lambda run: run["seconds"])
        ratio = fastest["seconds"] / ours["seconds"]
        row(
            work,
            duration(ours["seconds"]),
            ", ".join(f"{peer} {duration(run['seconds'])}" for peer, run in theirs.items()),
            f"{ours['log_likelihood'] - fastest['log_likelihood']:+.3f}",
            verdict(work, ratio >= least, f"{ratio:.1f}×"),
            f"{least}×, {aim}×",
        )


def refits():
    heading("Refits and influence", "work", "zibayes", "measured against", "ratio", "target")
    seconds, peer = (
        once("bootstrap", "apple/zinb")["seconds"],
        once("pscl", "apple/zinb")["seconds"],
    )
    cost = verdict("bootstrap", seconds < 100 * peer, f"{seconds / peer:.0f} fits")
    row(
        "apple, 3,000 bootstrap samples",
        duration(seconds),
        f"one pscl fit, {duration(peer)}",
        cost,
        "under 100",
    )
    seconds, peer = (
        once("deletion", "articles/zinb")["seconds"],
        915 * once("pscl", "articles/zinb")["seconds"],
    )
    gain = verdict("deletion", peer >= 30 * seconds, f"{peer / seconds:.0f}×")
    row(
        "articles, exact deletion",
        duration(seconds),
        f"915 × one pscl fit, {duration(peer)}",
        gain,
        "30×, aim 100×",
    )
    fit = once("ml", "rows=1000000")["seconds"]
    for name in ("one-step", "local"):
        run = once(name, "rows=1000000")
        cost = verdict(name, run["seconds"] <= 2 * fit, f"{run['seconds'] / fit:.1f} fits")
        ours = f"{duration(run['seconds'])}, {run['megabytes']:.0f} MB"
        row(
            f"a million rows, {name} influence",
            ours,
            f"our fit, {duration(fit)}",
            cost,
            "at most 2",
        )


def growth():
    heading("Growth", "work", "time", "µs for each row or group", "peak MB")
    for work in [f"rows={10**power}" for power in range(3, 7)] + [
        f"groups={n}" for n in (200, 2000, 20000)
    ]:
        run = once("ml", work)
        each = 1e6 * run["seconds"] / int(work.partition("=")[2])
        row(work, duration(run["seconds"]), f"{each:.3g}", f"{run['megabytes']:.0f}")


def whole():
    heading("Whole jobs", "work", "time", "peak MB")
    with tempfile.TemporaryDirectory() as cold:
        for label in ("first run", "later runs"):
            started = time.perf_counter()
            command = [sys.executable, "-m", "zibayes", "fit", "models/articles-zinb.toml"]
            subprocess.run(
                command, capture_output=True, check=True, env=os.environ | {"ZIBAYES_CACHE": cold}
            )
            row(
                f"`zibayes fit models/articles-zinb.toml`, {label}",
                duration(time.perf_counter() - started),
                "",
            )
    run = once("diagnostics", "rows=100000")
    peak = verdict("memory", run["megabytes"] < 1500, f"{run['megabytes']:.0f}")
    row(
        "100,000 rows: NUTS, criteria and influence (target: under 1,500 MB)",
        duration(run["seconds"]),
        peak,
    )


if __name__ == "__main__":
    tables = {table.__name__: table for table in (sampling, likelihood, refits, growth, whole)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(tables)} (default: all)")
    chosen = parser.parse_args().tables or list(tables)
    if unknown := set(chosen) - set(tables):
        parser.error(f"unknown table {min(unknown)}")
    if {"likelihood", "refits"} & set(chosen) and not shutil.which("Rscript"):
        sys.exit("The peers need R with pscl and glmmTMB (Debian: r-cran-pscl r-cran-glmmtmb).")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    for name in chosen:
        tables[name]()
    if missed:
        sys.exit(f"\nMissed: {', '.join(missed)}")
