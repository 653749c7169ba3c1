"""Many responses: `python -m benchmarks.screening NAME` times one contestant."""

import json
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

import zibayes as zb
from benchmarks.running import duration, faster, reported, verdict
from benchmarks.workloads import many_responses
from validation.calibration.screening import by_pydeseq2
from validation.tables import heading, row

# glmmTMB fits this many of the responses, and its time is scaled up to all.
IN_R = 100
LOOP = """
suppressMessages(library(glmmTMB)); data <- read.csv(commandArgs(TRUE)[1])
fit <- function(name) {
  data$y <- data[[name]]
  try(suppressWarnings(vcov(glmmTMB(y ~ treatment + offset(log(reads)) + (1|subject), data,
                                    nbinom2, ziformula = ~1))), silent = TRUE)
}
invisible(fit("r0"))
cat(system.time(for (name in grep("^r[0-9]", names(data), value = TRUE)) fit(name))[["elapsed"]])
"""


def _clocked(job, counts):
    """After a few responses, which load the compiled code."""
    job(counts.iloc[:, :30])
    started = time.perf_counter()
    job(counts)
    return time.perf_counter() - started


def ours_plain():
    counts, data = many_responses(5000, 200)
    return _clocked(
        lambda y: zb.screen(y, "~ treatment", data, "nb", library_size="robust"), counts
    )


def pydeseq2():
    counts, data = many_responses(5000, 200)
    return _clocked(lambda y: by_pydeseq2(y, data), counts)


def ours_mixed():
    counts, data = many_responses(1000, 60, 20)
    formula = "~ treatment + (1|subject)"
    return _clocked(lambda y: zb.screen(y, formula, data, "zinb", exposure="reads"), counts)


def glmmtmb():
    counts, data = many_responses(1000, 60, 20)
    with tempfile.TemporaryDirectory() as folder:
        path, script = Path(folder) / "data.csv", Path(folder) / "loop.R"
        pd.concat([data, counts.iloc[:, :IN_R]], axis=1).to_csv(path, index=False)
        script.write_text(LOOP)
        return float(subprocess.check_output(["Rscript", script, path])) * 1000 / IN_R


def ours_sparse():
    rng = np.random.default_rng(1)
    pieces = (rng.negative_binomial(0.03, 0.18, (5000, 500)) for _ in range(40))
    counts = sparse.hstack([sparse.csc_array(one) for one in pieces], "csr")
    started = time.perf_counter()
    zb.screen(counts, "~ t", {"t": np.arange(5000) % 2}, "nb", library_size="total")
    return time.perf_counter() - started


def _megabytes():
    """The peaks of this process and of each worker, added up."""
    import multiprocessing

    peaks = [
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        / (2**10 if sys.platform == "darwin" else 1)
    ]
    for worker in multiprocessing.active_children():
        if (status := Path(f"/proc/{worker.pid}/status")).exists():
            peaks.append(int(status.read_text().partition("VmHWM:")[2].split()[0]))
    return sum(peaks) / 2**10


def screening():
    heading("Many responses", "work", "zibayes", "against", "ratio", "least, aim")
    one_core = {"ZIBAYES_CORES": "1", "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    for work, names, peer, environment, targets in (
        ("5,000 × 200, nb", ("ours_plain", "pydeseq2"), "PyDESeq2", {}, (3, 10)),
        (
            "1,000 × 60, zinb with subjects",
            ("ours_mixed", "glmmtmb"),
            "glmmTMB",
            one_core,
            (20, 100),
        ),
    ):
        ours, theirs = (
            reported(__name__, one, environment=environment)["seconds"] for one in names
        )
        row(
            work,
            duration(ours),
            f"{peer}, {duration(theirs)}",
            *faster(work, theirs / ours, *targets),
        )
    run, work = reported(__name__, "ours_sparse"), "20,000 × 5,000, 5% above 0, nb"
    peak = verdict(work, run["megabytes"] < 1500, f"{run['megabytes']:.0f} MB")
    row(work, duration(run["seconds"]), "", peak, "under 1,500 MB")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    seconds = globals()[sys.argv[1]]()
    print(json.dumps({"seconds": seconds, "megabytes": _megabytes()}))
