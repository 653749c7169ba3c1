"""From a command's arguments to a fit: by a data file, a TOML file or a saved fit."""

import json
import re
import shlex
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from zibayes.api.model import POINT_METHODS, Fit, Model, fit_of, require_groups
from zibayes.cli.settings import FITTING, MODEL, READING, Settings, among, flag
from zibayes.cli.structure_files import named_files, read_structure
from zibayes.cli.toml_files import read_settings
from zibayes.data.datasets import DATASETS, load_dataset
from zibayes.data.files import read_columns
from zibayes.data.formulas import names_by_use, uses_all_columns
from zibayes.data.frames import same_name
from zibayes.state import Optimum, State
from zibayes.state.clusters import cluster_name, few_clusters, repeated_labels
from zibayes.support.errors import InputError, listing, suggestion
from zibayes.support.outputs import check_output

_HDF5 = b"\x89HDF"
_CONNECT_SECONDS = 10
DIALECT = ("encoding", "delimiter", "decimal", "thousands")


def is_saved_fit(name: str) -> bool:
    path = Path(name)
    try:
        if path.is_file():
            with path.open("rb") as file:
                if file.read(len(_HDF5)) == _HDF5:
                    return True
    except OSError:
        return False
    return path.suffix.lower() == ".nc"


def is_toml(name: str) -> bool:
    return name.lower().endswith(".toml")


def labels_of(names: list[str]) -> list[str]:
    """Short names for several files."""
    stems = [Path(name).stem for name in names]
    return stems if len(set(stems)) == len(stems) else names


def read_data(
    name: str, used: list[str] | None, options: Settings, labels: Iterable[str] = ()
) -> pd.DataFrame:
    if name == "-" or Path(name).is_file():
        return read_columns(name, used, labels, **options)
    if name in DATASETS:
        if options:
            raise InputError(
                f"{name!r} is an example data set, so {flag(next(iter(options)))} does not apply."
            )
        return load_dataset(name)
    if Path(name).suffix or Path(name).exists():
        return read_columns(name, used, labels, **options)
    raise InputError(f"There is no file or example data set {name!r}. {suggestion(name, DATASETS)}")


@contextmanager
def _in_flags() -> Iterator[None]:
    """A message's Python keywords, as the flags to type."""
    try:
        yield
    except InputError as error:
        message = re.sub(r"structures=\{'(\w+)': \w+\}", r"--structure \1=FILE", str(error))
        message = re.sub(
            r"For that or for labels, read_table keeps it with text=",
            "For labels, pass --text ",
            message,
        )
        message = re.sub(
            r"censored=('[^']+')",
            lambda found: f"--censored {shlex.quote(found[1][1:-1])}",
            message,
        )
        raise InputError(
            re.sub(r"\b(censored|upper|truncated)=(?= |\.|,)", r"--\1", message)
        ) from error.__cause__


def _limits(text: str) -> tuple[float | None, ...]:
    try:
        low, high = (one.strip().lower() for one in text.strip("()[] ").split(","))
        return tuple(None if end in ("", "none") else float(end) for end in (low, high))
    except ValueError:
        raise InputError(
            "--truncated takes the least and the largest value, as in 2,20 or 2, or ,20: "
            f"got {text!r}."
        ) from None


@dataclass(frozen=True)
class Source:
    """`data` is None for a saved fit. `files` are those of the structures, by name."""

    name: str
    data: str | None
    settings: Settings
    files: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, name: str, formula: str | None, flags: Settings) -> "Source":
        given = flags | ({} if formula is None else {"formula": formula})
        if is_saved_fit(name):
            if fixed := [
                key for key in given if key not in (*READING, "seed", "progress", "cluster")
            ]:
                what = "a formula" if "formula" in fixed else listing(map(flag, fixed))
                raise InputError(
                    f"{name!r} is a saved fit, which {what} cannot change. Fit the data again."
                )
            return cls(name, None, given)
        data = name
        settings = given
        files = named_files(given.get("structure", []))
        if is_toml(name):
            written = read_settings(Path(name))
            for key, file in named_files(written.get("structure", [])).items():
                files.setdefault(key, str(Path(name).parent / Path(file).expanduser()))
            settings = written | given
            data = settings.pop("data")
            beside = Path(name).parent / Path(data).expanduser()
            if beside.is_file() or (data != "-" and data not in DATASETS):
                data = str(beside)
        if "formula" not in settings:
            raise InputError(f'No formula was given for {name!r}. Add one, as in "visits ~ age".')
        return cls(name, data, settings, files)

    def check_outputs(self, *outputs: str | None, also_read: str | None = None) -> None:
        """Before any slow work: each output can be written, and overwrites no input."""
        inputs = (self.name, self.data, also_read, *self.files.values())
        taken = ["/dev/stdin" if one == "-" else one for one in inputs if one]
        for output in (one for one in outputs if one is not None):
            check_output(output, taken)
            taken.append(output)

    @property
    def words(self) -> list[str] | None:
        """What names the data, and says how to read them, in another command."""
        if self.data is None:
            return None
        words = [self.data]
        for name, value in among(self.settings, READING).items():
            words += [
                f"{flag(name)}={one}" for one in (value if isinstance(value, list) else [value])
            ]
        return words + [f"--structure={name}={file}" for name, file in self.files.items()]

    @cached_property
    def _structures(self) -> dict[str, Any]:
        found = {}
        for name, file in self.files.items():
            if file == "-":
                raise InputError(f"The structure {name!r} must be a file, not standard input.")
            # The reading options describe the data's file, and carry over to one of its kind.
            alike = Path(file).suffix.lower() == Path(self.data or "").suffix.lower()
            options = {k: v for k, v in self.settings.items() if alike and k in DIALECT}
            found[name] = read_structure(file, options)
        return found

    def frame(self) -> pd.DataFrame:
        assert self.data is not None
        formulas = [self.settings.get(key) for key in ("formula", "zero", "dispersion")]
        uses = [names_by_use(formula) for formula in formulas if formula is not None]
        plain = [name for names, _ in uses for name in names]
        labels = [name for _, names in uses for name in names]
        keys = ("trials", "exposure", "weights", "sampling_weights", "upper", "fpc")
        plain += [self.settings[key] for key in keys if key in self.settings]
        options = among(self.settings, READING)
        if "censored" in self.settings and self.data not in DATASETS:
            options["text"] = [*options.get("text", []), self.settings["censored"]]
        with _in_flags():
            return read_data(
                self.data,
                None if uses_all_columns(self.settings["formula"]) else [*plain, *labels],
                options,
                [name for name in labels if not any(same_name(name, one) for one in plain)],
            )

    def model(self, frame: pd.DataFrame, **changes: Any) -> Model:
        keywords = {
            k: v for k, v in (among(self.settings, MODEL) | changes).items() if v is not None
        }
        if isinstance(priors := keywords.get("priors"), str) and priors.lstrip().startswith("{"):
            try:
                keywords["priors"] = json.loads(priors)
            except (ValueError, RecursionError) as error:
                raise InputError(
                    f"--priors is not valid JSON ({error}). Write it like "
                    """'{"zero": "normal(0, 1)"}'."""
                ) from None
        if "truncated" in keywords:
            keywords["truncated"] = _limits(keywords["truncated"])
        with _in_flags():
            return Model(self.settings["formula"], frame, structures=self._structures, **keywords)

    def _loaded(self) -> State:
        from zibayes.storage.saving import load

        state = replace(load(self.name), progress=self.settings.get("progress"))
        if "cluster" not in self.settings:
            return state
        # Clusters change the errors and no estimate, so a point needs no new fit.
        spec = state.spec
        if spec.survey is not None:
            raise InputError("A survey's clusters are part of its design. Fit the data again.")
        name = cluster_name(self.settings["cluster"], spec.frame.columns)
        assert name is not None
        if name != spec.cluster:
            count = len(spec.independent_units(name))
            few = [few_clusters(name, str(count), spec.surveyed)] * (count < spec.enough_clusters)
            spec.designer.notes += [*repeated_labels(name, spec.used), *few]
        return replace(state, spec=replace(spec, cluster=name))

    def fit(self, *columns: str | None, point_for: str | None = None) -> Fit:
        """`columns` are needed afterwards, so they are checked before the sampling.

        So is the method, if `point_for` names a flag that needs a point fit.
        """
        if self.data is None:
            state = self._loaded()
            if not isinstance(state, Optimum):
                _refuse_draws(point_for or ("cluster" if "cluster" in self.settings else None))
            return fit_of(state)
        model = self.model(self.frame())
        for column in filter(None, columns):
            require_groups(model, column)
        default = model._spec.default_method  # noqa: SLF001
        if self.settings.get("method", default) not in POINT_METHODS:
            _refuse_draws(point_for)
        return model.fit(**among(self.settings, FITTING))


def _refuse_draws(setting: str | None) -> None:
    if setting is not None:
        raise InputError(f"{flag(setting)} needs a point fit. Add --method ml, reml, em or map.")


@contextmanager
def cluster(scheduler: str | None) -> Iterator[Any]:
    """A Dask client, or None for the local cores."""
    if scheduler is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Install it with: pip install 'zibayes[dask]'"
        ) from None
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {scheduler!r} ({error}). Start one, or leave "
            "--scheduler out."
        ) from None
    with client:
        yield client
