"""Writing files so that nothing is lost: checked early, and replaced only when complete."""

import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from zibayes.errors import InputError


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
        trial.touch(exist_ok=False)
        trial.unlink()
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
    finally:
        partial.unlink(missing_ok=True)
