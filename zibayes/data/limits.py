"""Limits far above real use, so that a slip is refused at once and does not exhaust memory."""

from zibayes.support.errors import InputError

MAX_FORMULA_LENGTH = 20_000
MAX_NESTING = 32
MAX_TERMS = 1_000
MAX_DEGREE = 20
MAX_COLUMNS = 2_000
MAX_CELLS = 250_000_000
MAX_COUNT = 1_000_000_000
MAX_FILE_COLUMNS = 20_000


def check_formula_length(text: str) -> None:
    if len(text) > MAX_FORMULA_LENGTH:
        raise InputError(
            f"The formula has {len(text):,} characters, and the limit is "
            f"{MAX_FORMULA_LENGTH:,}. Use fewer terms or shorter column names."
        )


def check_nesting(depth: int) -> None:
    if depth > MAX_NESTING:
        raise InputError(
            f"The formula is nested more than {MAX_NESTING} deep. "
            "Compute the expression as a column of the data."
        )


def check_term_count(count: int) -> None:
    if count > MAX_TERMS:
        raise InputError(
            f"The formula expands to more than {MAX_TERMS:,} terms. "
            "Keep only low-order interactions, as in (a + b + c)**2."
        )


def check_design_size(what: str, columns: int, rows: int, remedy: str = "Use fewer terms.") -> None:
    """Refuse a matrix that is too large. Call this before allocating it."""
    if columns > MAX_COLUMNS:
        raise InputError(
            f"{what} needs {columns:,} columns, and the limit is {MAX_COLUMNS:,}. {remedy}"
        )
    if columns * rows > MAX_CELLS:
        raise InputError(
            f"{what} needs {columns:,} columns of {rows:,} rows, and the limit is "
            f"{MAX_CELLS:,} cells. {remedy}"
        )


def check_table_size(rows: int, columns: int) -> None:
    """Refuse a text file or a sheet that is too large, counting to its farthest cell."""
    if columns > MAX_FILE_COLUMNS or rows * columns > MAX_CELLS:
        raise InputError(
            f"It spans {rows:,} rows and {columns:,} columns, and the limits are "
            f"{MAX_FILE_COLUMNS:,} columns and {MAX_CELLS:,} cells. Delete stray cells and the "
            "columns that the model does not need."
        )
