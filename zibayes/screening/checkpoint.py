"""The finished batches of a run, in a file from which an interrupted one can go on."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from os import PathLike
from typing import TextIO

import numpy as np
from scipy import sparse

from zibayes.screening.batch import Job, Row
from zibayes.screening.counts import Counts, label_texts
from zibayes.support.errors import InputError
from zibayes.support.outputs import check_output
from zibayes.version import __version__

_MARK = "zibayes screen"


def fingerprint(job: Job, counts: Counts) -> str:
    """Of all that the results depend on."""
    model, matrix, digest = job.model, counts.matrix, hashlib.sha256()
    rows = model.spec.problem.rows
    described = __version__, model.spec.family.key, model.formulas, model.tested, job.settings
    digest.update(repr((described, model.spec.cluster, label_texts(counts.names))).encode())
    arrays = [rows.x.round(8), rows.z.round(8), rows.offsets.round(8), rows.trials, rows.weights]
    arrays += [rows.slots, model.spec.problem.row_of_case, model.design.rows, job.rows]
    arrays += [job.test.units, job.test.cases]
    arrays += [one.structure.sites for one in model.design.effects if one.structure]
    digest.update(repr(model.spec.designer.structures).encode())
    if sparse.issparse(matrix):
        arrays += [matrix.data, matrix.indices, matrix.indptr]
    else:
        arrays += [matrix[:, span] for span in counts.spans]
    for array in arrays:
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()


@dataclass
class Checkpoint:
    """A line of JSON for each batch. Without a `file` it keeps nothing."""

    file: TextIO | None = None
    known: dict[str, list[Row]] = field(default_factory=dict)

    def keep(self, key: str, rows: list[Row]) -> None:
        if self.file is not None:
            self.file.write(json.dumps([key, rows]) + "\n")
            self.file.flush()


def _finished(lines: list[str]) -> dict[str, list[Row]]:
    found = {}
    for line in lines:
        try:
            key, rows = json.loads(line)
            found[key] = [Row(*row) for row in rows]
        except (ValueError, TypeError):
            # The interruption may have cut a line short.
            continue
    return found


@contextmanager
def checkpoint_at(path: str | PathLike | None, job: Job, counts: Counts) -> Iterator[Checkpoint]:
    """One that belongs to other data or settings is begun afresh."""
    if path is None:
        yield Checkpoint()
        return
    target, heading = check_output(path), f"{_MARK} {fingerprint(job, counts)}"
    lines = target.read_text("utf-8", "replace").splitlines() if target.exists() else []
    if lines and not lines[0].startswith(_MARK):
        raise InputError(
            f"{str(path)!r} is no checkpoint of a screen, and would be overwritten. Choose another "
            "name."
        )
    resumes = lines[:1] == [heading]
    with target.open("a" if resumes else "w", encoding="utf-8") as file:
        file.write("\n" if resumes else f"{heading}\n")
        file.flush()
        yield Checkpoint(file, _finished(lines[1:]) if resumes else {})
