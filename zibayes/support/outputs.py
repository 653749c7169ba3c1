"""Writing files so that nothing is lost: checked early, and replaced only when complete."""

import os
import secrets
import shutil
import signal
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from zibayes.support.errors import InputError, listing

# Endings by which people and programs take a file to have a certain format.
_FORMAT_ENDINGS = """
    arrow bz2 csv db doc docx dta eps feather gif gz htm html ipynb jpeg jpg json jsonl md nc npy
    npz ods odt parquet pdf pickle pkl png ppt pptx ps py qmd r rda rdata rds rmd rtf sas7bdat sav
    sqlite svg tar tex tif tiff toml tsv txt xls xlsb xlsm xlsx xml xpt xz yaml yml zip zst
"""
_unfinished: set[Path] = set()


def ending_of(path: str | os.PathLike) -> str:
    return Path(path).suffix.lower()


def names_a_format(path: str | os.PathLike) -> bool:
    return ending_of(path)[1:] in _FORMAT_ENDINGS.split()


def require_ending(path: str | os.PathLike, what: str, *endings: str) -> None:
    """Refuse a name that promises another format than those of `endings`."""
    ending = ending_of(path)
    if ending not in endings and names_a_format(path):
        choice = endings[0] if len(endings) == 1 else f"one of {listing(endings, 20)}"
        raise InputError(
            f"Cannot write {str(path)!r}: {what} cannot be a {ending} file. End the name in "
            f"{choice}."
        )


def discard_unfinished() -> None:
    """For a process that is about to end without unwinding."""
    for partial in list(_unfinished):
        with suppress(OSError):
            partial.unlink()


def _terminate(number: int, frame: object) -> None:
    discard_unfinished()
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)


@contextmanager
def _temporary(partial: Path) -> Iterator[None]:
    """The file is gone afterwards, even if the process is terminated meanwhile."""
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    # Only the main thread may set a handler, and a program's own handlers are left alone.
    in_main = threading.current_thread() is threading.main_thread()
    fatal = [one for one in numbers if in_main and signal.getsignal(one) == signal.SIG_DFL]
    _unfinished.add(partial)
    try:
        for number in fatal:
            signal.signal(number, _terminate)
        yield
    finally:
        partial.unlink(missing_ok=True)
        _unfinished.discard(partial)
        for number in fatal:
            signal.signal(number, signal.SIG_DFL)


def _beside(path: Path) -> Path:
    return path.with_name(f".{secrets.token_hex(6)}.part")


def _same_file(first: Path, second: Path) -> bool:
    both_exist = first.exists() and second.exists()
    return first.samefile(second) if both_exist else first.resolve() == second.resolve()


def check_output(path: str | os.PathLike, taken: Iterable[str | os.PathLike] = ()) -> Path:
    """Refuse a path that cannot be written, or that is one of the `taken` files."""
    try:
        target = Path(path).expanduser().resolve()
        if any(_same_file(target, Path(other).expanduser()) for other in taken):
            raise InputError(
                f"{str(path)!r} is already an input or another output of this command, and would "
                "be overwritten. Choose another name."
            )
        if (target.exists() and not target.is_file()) or str(path).endswith(("/", os.sep)):
            raise InputError(
                f"Cannot write {str(path)!r}: it is a folder or a device. Name a file."
            )
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"Cannot write {str(path)!r}: it is read-only. Choose another name.")
        trial = _beside(target)
        with _temporary(trial):
            trial.touch(exist_ok=False)
    except OSError as error:
        raise InputError(
            f"Cannot write {str(path)!r}: {error.strerror}. Choose a folder that exists and is "
            "writable."
        ) from None
    return target


@contextmanager
def replacing(path: str | os.PathLike) -> Iterator[Path]:
    """Gives a path to write, which takes the place of `path` only if all goes well."""
    target = check_output(path)
    partial = _beside(target)
    try:
        with _temporary(partial):
            yield partial
            with partial.open("r+b") as written:
                os.fsync(written.fileno())
            if target.exists():
                shutil.copymode(target, partial)
            partial.replace(target)
    except OSError as error:
        raise InputError(
            f"Cannot write {str(path)!r}: {error}. Any earlier file is unchanged."
        ) from error
