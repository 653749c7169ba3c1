"""A source's bytes, and its format. The content decides, because extensions often lie."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from zibayes.support.errors import InputError, suggestion

Source = str | os.PathLike[str] | IO[Any]

_SIGNATURES = {
    "workbook": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    "Parquet": rb"PAR1[\x00-\x08\x0e-\x1f]",
    "Stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "SPSS": rb"\$FL[23]",
    "SPSS portable": rb"(?s).{0,200}ASCII SPSS PORT FILE",
    "SAS": rb"\x00{12}\xc2\xea\x81\x60",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
}
_FOREIGN = {
    "compressed, or an R data file": rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|RD[AX]\d\n",
    "a PDF document": rb"%PDF-",
    "a netCDF or HDF5 file, such as a saved fit": rb"\x89HDF|CDF[\x01\x02]",
    "a web page or XML": rb"(?i)(?:\xef\xbb\xbf)?\s*<(?:!doctype|html|\?xml|table)",
    "JSON": rb'(?:\xef\xbb\xbf)?\s*(?:\[\s*[{\[]|\{\s*")',
}


def name_of(source: Source) -> str:
    """What messages call a source."""
    if isinstance(source, str | os.PathLike):
        return "standard input" if source == "-" else repr(os.fspath(source))
    name = getattr(source, "name", None)
    return repr(name) if isinstance(name, str) else "the file"


def content_of(source: Source) -> bytes | str:
    """All of a source. Only a file object in text mode gives text."""
    try:
        content = _read(source)
    except InputError:
        raise
    except UnicodeError as error:
        raise InputError(
            "It is open as text in the wrong encoding. Pass its path, or open it with mode 'rb'."
        ) from error
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or str(error).rstrip(".")
        raise InputError(f"{cause}. Check that the file can be opened.") from error
    if not content:
        raise InputError("It is empty. Save or export the data again.")
    return content


def _read(source: Any) -> bytes | str:
    if isinstance(source, str) and source == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("Nothing is piped in. Pipe a table to the command, or name a file.")
        return getattr(sys.stdin, "buffer", sys.stdin).read()
    if isinstance(source, str | os.PathLike):
        return _read_path(os.fspath(source))
    if not hasattr(source, "read"):
        raise InputError(
            f"The source must be a path, '-' or an open file, not a {type(source).__name__}."
        )
    return source.read()


def _read_path(name: str) -> bytes:
    path = Path(os.path.expanduser(name))
    if path.is_dir():
        raise InputError("It is a folder. Name a file inside it.")
    if path.exists():
        return path.read_bytes()
    if re.match(r"\w{3,}://", name):
        raise InputError("It is a web address. Download the file, and pass its path.")
    near = suggestion(path.name, os.listdir(path.parent)) if path.parent.is_dir() else ""
    remedy = near if near.startswith("Did you") else "Check the name and the folder."
    raise InputError(f"There is no such file. {remedy}")


def format_of(content: bytes | str) -> str:
    """A key of the signatures, or "text"."""
    start = content[:256]
    if isinstance(start, str):
        start = start.encode(errors="replace")
    else:
        for kind, signature in _SIGNATURES.items():
            if re.match(signature, start):
                return kind
    for kind, signature in _FOREIGN.items():
        if re.match(signature, start):
            raise InputError(f"It is {kind}. Unpack it, or save its table as CSV or Excel.")
    return "text"


@contextmanager
def reporting_damage(kind: str) -> Iterator[None]:
    """Turn whatever a format's library raises into an InputError."""
    try:
        yield
    except (InputError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in a Rust library is no Exception
        detail = str(error).partition("\n")[0][:120].rstrip(". ") or type(error).__name__
        raise InputError(
            f"It looks like {kind}, but is damaged, cut short or protected by a password "
            f"({detail}). Save it again, or export it as CSV."
        ) from error
