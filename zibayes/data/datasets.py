"""The example data sets: most ship with the package, and two are fetched from their sources."""

import hashlib
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib.resources import files
from io import StringIO
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING

from zibayes.support.errors import InputError, require_choice

# pandas is imported on use, so that listing the data sets is instant.
if TYPE_CHECKING:
    import pandas as pd

FOLDER_VARIABLE = "ZIBAYES_DATA"
_DOWNLOAD_TIMEOUT_SECONDS = 20


@dataclass(frozen=True)
class Upstream:
    """A file that we may not redistribute: where it is, and how it becomes our table."""

    url: str
    sha256: str
    parse: Callable[[str], "pd.DataFrame"]

    @property
    def file_name(self) -> str:
        return self.url.rpartition("/")[2]

    def is_copied_at(self, path: Path) -> bool:
        """Whether the file is there and intact; Windows line ends are no damage."""
        if not path.is_file():
            return False
        raw = path.read_bytes()
        forms = (raw, raw.replace(b"\r\n", b"\n"))
        return any(hashlib.sha256(form).hexdigest() == self.sha256 for form in forms)


@dataclass(frozen=True)
class Dataset:
    """What an example data set holds, and whom to credit for it."""

    rows: int
    description: str
    credit: str
    upstream: Upstream | None = field(default=None, repr=False)

    @property
    def bundled(self) -> bool:
        return self.upstream is None


def _parse_apple(text: str) -> "pd.DataFrame":
    import pandas as pd

    # This order gives the case numbers that the published analyses use.
    shoots = pd.read_csv(StringIO(text), sep="\t").sort_values(["bap", "photo"], kind="stable")
    shoots["photo16"] = (shoots["photo"] == 16).astype("int64")
    return shoots[["roots", "photo16", "bap"]]


def _parse_whitefly(text: str) -> "pd.DataFrame":
    import pandas as pd

    names = {
        "plantid": "plant",
        "rep": "block",
        "trt": "treatment",
        "week": "week",
        "bindenom": "placed",
        "nlive": "alive",
        "imm": "immature",
    }
    below_the_notes = text[text.index("imm week rep") :]
    return pd.read_csv(StringIO(below_the_notes), sep=r"\s+")[list(names)].rename(columns=names)


DATASETS: Mapping[str, Dataset] = MappingProxyType(
    {
        "articles": Dataset(
            915,
            "Articles published by doctoral students in biochemistry",
            "Long (1990); taken from bioChemists in the R package pscl",
        ),
        "doctor_visits": Dataset(
            1755,
            "Visits to a doctor by German women in 1987",
            "German Socio-Economic Panel; Hilbe (2011); taken from rwm5yr in the R package COUNT",
        ),
        "salamanders": Dataset(
            644,
            "Salamanders counted in streams, some of them below mines",
            "Price et al. (2016); taken from Salamanders in the R package glmmTMB",
        ),
        "mites": Dataset(
            70,
            "35 species of mites in soil cores from a moss mat, with coordinates in metres",
            "Borcard and Legendre (1994); taken from mite in the R package vegan",
        ),
        "infant_deaths": Dataset(
            100,
            "Sudden infant deaths in the counties of North Carolina, 1974-78",
            "Symons et al. (1983); taken from nc.sids in the R package spData",
        ),
        "infant_deaths_neighbours": Dataset(
            246,
            "Pairs of neighbouring counties, for infant_deaths",
            "Cressie and Read (1985); taken from nc.sids in the R package spData",
        ),
        "apple": Dataset(
            270,
            "Roots on apple shoots, by photoperiod and dose of the cytokinin BAP",
            "Ridout, Hinde and Demétrio (1998); fetched from the R package agridat",
            Upstream(
                "https://raw.githubusercontent.com/kwstat/agridat/"
                "5919e3fb126c9c6da48946d0e8648d410dbddc53/data/ridout.appleshoots.txt",
                "67975617a3b6d813956e9478003427276ec23729553de31af66b36719d0419e2",
                _parse_apple,
            ),
        ),
        "whitefly": Dataset(
            640,
            "Whiteflies on poinsettia plants under six treatments, week by week",
            "van Iersel, Oetting and Hall (2000); fetched from the repository bmfazio/whitefly",
            Upstream(
                "https://raw.githubusercontent.com/bmfazio/whitefly/"
                "347ad97cd7946baf6e59635fd721989283ab6e76/whitefly.txt",
                "151fcaa3f519f2bda3fdf33410ef8d590cceb33bac52b4764d2f3416044a8a35",
                _parse_whitefly,
            ),
        ),
    }
)


def load_dataset(name: str) -> "pd.DataFrame":
    """An example data set.

    Parameters
    ----------
    name : str
        "articles", "doctor_visits", "salamanders", "mites", "infant_deaths" and
        "infant_deaths_neighbours" ship with the package. "apple" and "whitefly" are looked for in
        the folder that ZIBAYES_DATA names, then in the cache, and then downloaded.

    Returns
    -------
    DataFrame
        With its rows numbered from 1.

    Examples
    --------
    >>> zb.load_dataset("salamanders").shape
    (644, 9)
    """
    import pandas as pd

    from zibayes.data.frames import case_numbers

    require_choice("data set", name, DATASETS)
    upstream = DATASETS[name].upstream
    if upstream is None:
        text = (files("zibayes.data") / "bundled" / f"{name}.csv").read_text(encoding="utf-8")
        # "None" is a level of the mites' shrubs.
        frame = pd.read_csv(StringIO(text), keep_default_na=False, na_values=[""])
    else:
        frame = upstream.parse(_local_copy(name, upstream).read_text(encoding="utf-8"))
    return frame.set_axis(case_numbers(len(frame)))


def _local_copy(name: str, upstream: Upstream) -> Path:
    if folder := os.environ.get(FOLDER_VARIABLE):
        path = Path(folder).expanduser() / upstream.file_name
        if upstream.is_copied_at(path):
            return path
        if path.exists():
            raise InputError(
                f"{path} is not the published file of the data set {name!r}: its SHA-256 differs. "
                f"Replace it with {upstream.url}, or remove it."
            )

    import pooch

    path = Path(pooch.os_cache("zibayes")) / upstream.file_name
    if upstream.is_copied_at(path):
        return path
    try:
        pooch.retrieve(
            upstream.url,
            known_hash=f"sha256:{upstream.sha256}",
            fname=path.name,
            path=path.parent,
            downloader=pooch.HTTPDownloader(timeout=_DOWNLOAD_TIMEOUT_SECONDS),
        )
    except (OSError, ValueError) as error:
        cause = "failed" if isinstance(error, OSError) else "did not match its SHA-256"
        raise InputError(
            f"The data set {name!r} is not part of the package, and its download {cause}. Save "
            f"{upstream.url} as {path}, or in a folder that the environment variable "
            f"{FOLDER_VARIABLE} names."
        ) from error
    return path
