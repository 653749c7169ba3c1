"""Effects with a known covariance, such as a phylogeny's or a pedigree's: (1|gr(g, cov=A))."""

import numpy as np

from zibayes.data.formulas.categories import as_categories, level_label, match_levels
from zibayes.data.formulas.functions import read_options
from zibayes.data.formulas.matrices import Columns, build_matrix
from zibayes.data.formulas.syntax import Node
from zibayes.data.structures import LabelledMatrix
from zibayes.support.errors import InputError, listing, suggestion
from zibayes.terms.base import Array, Context, EffectDesign, Grouping
from zibayes.terms.grouped import SD_BY_COLUMN, Bar
from zibayes.terms.parameters import Parameter
from zibayes.terms.precision import Precision
from zibayes.terms.structured import Structured

# A level with less of its variance left, given those before it, is a copy of them.
_LEAST_OWN_SHARE = 1e-10
# What rounding leaves of a partial correlation of 0, such as a pedigree has between most pairs.
_NO_LINK = 1e-11


class KnownCovariance(Structured, Bar):
    """A site is a row of the matrix, which may have levels that the data lack."""

    functions = ("|gr",)
    matrix: LabelledMatrix

    @property
    def _call(self) -> Node:
        assert self.written.call is not None
        return self.written.call

    @property
    def name(self) -> str:
        return f"gr({self._call.children[0].label})"

    @property
    def sd(self) -> Parameter:
        return SD_BY_COLUMN

    def _matrix_name(self, context: Context) -> str:
        name = read_options(self._call, ("cov",)).get("cov")
        if name is None:
            raise InputError(
                f"{self._call.label} names no matrix. Write gr(species, cov=A) and pass "
                "structures={'A': matrix}, or leave gr() out for independent effects."
            )
        if name not in context.structures:
            known = context.structures
            remedy = f"Pass structures={{{name!r}: matrix}}, with the groups' labels on both axes."
            raise InputError(
                f"{self._call.label} needs the matrix {name!r}. "
                + (suggestion(name, known) if known else remedy)
            )
        return name

    def design(self, context: Context) -> list[EffectDesign]:
        if not self.written.correlated or self.written.tie or len(self.written.grouping) > 1:
            raise InputError(
                f"{self.written.source} takes one bar and one column of groups, as in "
                "(1|gr(species, cov=A)). For independent slopes, add (0 + x|gr(species, cov=A))."
            )
        matrix = context.structures[self._matrix_name(context)]
        if not isinstance(matrix, LabelledMatrix):
            raise InputError(
                f"{self._call.label} names a graph. Give the matrix a name of its own."
            )
        self.matrix = matrix
        return super().design(context)

    def learn(self, context: Context) -> dict:
        name = self._matrix_name(context)
        column = context.names(self.indices)[0]
        table = context.evaluator.table
        rows = self.sites(context)[0].astype(np.int64)
        if (absent := rows < 0).any():
            raise InputError(
                f"The matrix {name!r} has no row for a level of {column!r}: "
                f"{table.first_fault(absent, table.columns[column])}. Add it to the matrix, or "
                f"correct the label. The matrix has {listing(self.matrix.labels, 6)}."
            )
        self._root(np.unique(rows), f"The matrix {name!r}")
        return {}

    def grouping(self, context: Context) -> Grouping:
        return context.grouping(self.written.grouping)

    def columns(self, context: Context) -> Columns:
        return build_matrix(self.written.effects, context.evaluator, self.written.source)

    def sites(self, context: Context) -> Array:
        rows = np.full((1, len(context)), -1.0)
        if context.has(self.indices):
            (column,) = context.names(self.indices)
            table = context.evaluator.table
            present = ~table.missing([column])
            values = as_categories(table.columns[column][present])
            places = np.array(match_levels(values.levels, self.matrix.labels), dtype=np.int64)
            rows[0, present] = places[values.codes]
        return rows

    def _inside(self, sites: Array) -> tuple[Array, Array]:
        """Which sites are in the matrix, and their rows there."""
        inside = np.flatnonzero((sites[0] >= 0) & (sites[0] < len(self.matrix.labels)))
        return inside, sites[0, inside].astype(np.int64)

    def sds(self, sites: Array) -> Array:
        variances = np.diag(self.matrix.values)
        found = np.full(sites.shape[1], variances.mean())
        inside, rows = self._inside(sites)
        found[inside] = variances[rows]
        return np.sqrt(found)

    def site_labels(self, sites: Array) -> list[str]:
        return [level_label(self.matrix.labels[row]) for row in self._inside(sites)[1]]

    def _root(self, rows: Array, what: str) -> Array:
        """The Cholesky factor of the correlations among these rows."""
        from scipy.linalg.lapack import dpotrf

        covariance = self.matrix.values[np.ix_(rows, rows)]
        sds = np.sqrt(np.diag(covariance))
        root, failed = dpotrf(covariance / np.outer(sds, sds), lower=True)
        copies = np.flatnonzero(np.diag(root) ** 2 < _LEAST_OWN_SHARE)
        if failed or len(copies):
            label = self.matrix.labels[rows[failed - 1 if failed else copies[0]]]
            raise InputError(
                f"{what} is not positive definite: the effect of {level_label(label)!r} has no "
                "variance left, given those of the others. Give covariances, not distances. If "
                "levels are copies of each other, merge them, or add 1e-6 to the diagonal."
            )
        return root

    def precision(self, sites: Array) -> Precision:
        from scipy.linalg import cho_solve

        count = sites.shape[1]
        inside, rows = self._inside(sites)
        root = self._root(rows, f"The matrix of {self.name}")
        inverse = cho_solve((root, True), np.eye(len(rows)))
        sizes = np.sqrt(np.diag(inverse))
        first, second = np.nonzero(np.tril(np.abs(inverse) > _NO_LINK * np.outer(sizes, sizes)))
        alone = np.setdiff1d(np.arange(count), inside)
        values = np.r_[inverse[first, second], np.ones(len(alone))]
        log_pivots = np.zeros(count)
        log_pivots[inside] = -2 * np.log(np.diag(root))
        return Precision(
            np.r_[inside[first], alone],
            np.r_[inside[second], alone],
            np.arange(len(values)),
            len(values) + np.arange(count),
            np.r_[values, log_pivots],
        )
