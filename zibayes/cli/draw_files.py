"""Draws in netCDF files: those of our answers going out, and other packages' coming in."""

from collections.abc import Callable
from typing import Any

from zibayes.cli.rendering import note
from zibayes.cli.settings import Settings
from zibayes.support.errors import InputError
from zibayes.support.outputs import replacing, require_ending


def draws_path(asked: Settings) -> str | None:
    """Checked, so that a slip costs no fit."""
    if asked["save_draws"] is not None:
        require_ending(asked["save_draws"], "a file of draws", ".nc")
    elif asked["keep"] is not None:
        raise InputError("--keep thins the draws of --save-draws. Add that, or leave it out.")
    return asked["save_draws"]


def save_draws(asked: Settings, *answers: Callable[..., Any]) -> None:
    """A variable for each of these calls, if a file was asked for."""
    if (path := asked["save_draws"]) is None:
        return
    import xarray

    try:
        arrays = [answer(draws=asked["keep"] or True) for answer in answers]
    except InputError as error:
        raise InputError(str(error).replace("with draws=", "with --keep ")) from None
    dataset = xarray.Dataset({one.name: one for one in arrays})
    # netCDF takes a slash for a path.
    dataset = dataset.rename({one: one.replace("/", "_") for one in dataset.dims if "/" in one})
    with replacing(path) as partial:
        dataset.to_netcdf(partial, engine="h5netcdf")
    note(f"Wrote {path}")


def foreign_fit(path: str) -> Any:
    """Another package's ArviZ data; None for any other file, of which loading tells the fault."""
    import xarray

    try:
        with xarray.open_datatree(path, engine="h5netcdf") as tree:
            is_foreign = "zibayes_format" not in tree.attrs and (
                "posterior" in tree.children or "log_likelihood" in tree.children
            )
            return tree.load() if is_foreign else None
    except Exception:  # HDF5 reports damage through many types
        return None
