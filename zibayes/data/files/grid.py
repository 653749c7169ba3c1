"""The cells of a text file or a sheet, before anything is known about header or types."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc


@dataclass(frozen=True)
class Cells:
    """A column as codes into its distinct cells, so that each is examined only once.

    `stored` holds the cells that the file keeps as numbers, and NaN for those kept as text.
    """

    codes: np.ndarray
    texts: pa.Array
    stored: np.ndarray

    @classmethod
    def of_texts(cls, texts: pa.Array) -> "Cells":
        coded = pc.dictionary_encode(texts.fill_null("") if texts.null_count else texts)
        distinct = pc.utf8_trim_whitespace(coded.dictionary)
        return cls(coded.indices.to_numpy(), distinct, np.full(len(distinct), np.nan))

    def matching(self, pattern: str) -> np.ndarray:
        """Which distinct cells match a regular expression as a whole."""
        return matching(self.texts, pattern)

    def among(self, words: list[str]) -> np.ndarray:
        return among(self.texts, words)

    def filled(self) -> np.ndarray:
        """Which rows are not empty."""
        return ~self.among([""])[self.codes]

    def text(self, row: int) -> str:
        return self.texts[int(self.codes[row])].as_py()

    def take(self, rows: np.ndarray | slice) -> "Cells":
        """Some rows, and only the distinct cells that they hold."""
        codes = self.codes[rows]
        used = np.bincount(codes, minlength=len(self.texts)) > 0
        renumbered = (np.cumsum(used, dtype=np.int32) - 1)[codes]
        return Cells(renumbered, self.texts.filter(pa.array(used)), self.stored[used])


@dataclass(frozen=True)
class Grid:
    """Columns of equal length. `rows` numbers them as a spreadsheet would.

    A text file also has its delimiter, and the number of fields in each row.
    """

    columns: list[Cells]
    rows: np.ndarray
    widths: np.ndarray | None = None
    delimiter: str | None = None

    def take(self, rows: np.ndarray | slice) -> "Grid":
        return replace(
            self,
            columns=[column.take(rows) for column in self.columns],
            rows=self.rows[rows],
            widths=None if self.widths is None else self.widths[rows],
        )


def distinct_cells(columns: list[Cells]) -> tuple[pa.Array, np.ndarray]:
    """Those of one column after another, and where each column's start and the last one's end."""
    texts = [one.texts for one in columns]
    same = [one if one.type == pa.large_string() else one.cast(pa.large_string()) for one in texts]
    return pa.concat_arrays(same), np.cumsum([0, *map(len, texts)])


def counts_within(mask: np.ndarray, starts: np.ndarray) -> np.ndarray:
    return np.diff(np.r_[0, np.cumsum(mask)][starts])


def as_mask(flags: pa.Array) -> np.ndarray:
    return flags.to_numpy(zero_copy_only=False)


def among(texts: pa.Array, words: list[str]) -> np.ndarray:
    return as_mask(pc.is_in(texts, pa.array(words, texts.type)))


def matching(texts: pa.Array, pattern: str) -> np.ndarray:
    return as_mask(pc.match_substring_regex(texts, f"^(?:{pattern})$"))


def shown(text: str) -> str:
    """A cell as a message quotes it."""
    return repr(text if len(text) <= 40 else text[:40] + "...")
