"""The files that hold what a formula names, as A in (1|gr(species, cov=A))."""

from collections.abc import Iterable

import pandas as pd

from zibayes.cli.settings import Settings
from zibayes.data.files import read_columns
from zibayes.support.errors import InputError


def named_files(texts: Iterable[str]) -> dict[str, str]:
    """From texts such as "A=tree.csv"."""
    files: dict[str, str] = {}
    for text in texts:
        name, _, file = (one.strip() for one in text.partition("="))
        if not (name and file):
            raise InputError(
                f"Cannot read the structure {text!r}. Give its name in the formula and its file, "
                "as in A=tree.csv."
            )
        if name in files:
            raise InputError(f"The structure {name!r} is given twice. Keep one.")
        files[name] = file
    return files


def read_structure(file: str, options: Settings) -> pd.DataFrame | str:
    """Its first column holds labels, which stay as they are written. So does a second and last."""
    if file.lower().endswith(".gal"):
        return file
    try:
        names = read_columns(file, [], **options).columns
    except InputError as error:
        if "header_row=" not in str(error):
            raise
        # Labels that are numbers look like a row of data.
        options = options | {"header_row": 1}
        names = read_columns(file, [], **options).columns
    return read_columns(file, None, **options, text=[*names[: 2 if len(names) == 2 else 1]])
