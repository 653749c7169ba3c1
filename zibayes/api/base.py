"""What a fit is, and how it shows and keeps itself."""

from os import PathLike
from typing import Self

import pandas as pd

from zibayes import display
from zibayes.arguments import LEVEL, checked_exact
from zibayes.errors import warn
from zibayes.inference.estimates import summary
from zibayes.state import Holder, State
from zibayes.state.details import Details, describe


class FitBase(Holder):
    """`method` is how it was fitted. `warnings` lists what is wrong with it, each with a remedy."""

    def __init__(self, state: State) -> None:
        self._state = state
        self.method: str = state.method
        self.warnings: list[str] = state.warnings

    @classmethod
    def _announced(cls, state: State) -> Self:
        warn(state.warnings)
        return cls(state)

    @property
    def run(self) -> Details:
        """What was fitted and how: formulas, rows used and dropped, zeros, and the settings."""
        return self._state.run

    def describe(self) -> pd.DataFrame:
        """The mean, sd, range and number of distinct values of each variable, in the rows used."""
        return describe(self._state.spec)

    def save(self, path: str | PathLike) -> None:
        """Write one netCDF file with the model, all columns of its data, and the results."""
        from zibayes.storage.saving import save

        save(self._state, path)

    def report(
        self,
        path: str | PathLike,
        *,
        by: str | None = None,
        exact: bool | None = None,
        level: float = LEVEL,
    ) -> None:
        """Write one self-contained HTML page: findings, tables, plots and how to repeat the fit."""
        from zibayes.report import write_report

        write_report(self._state, path, by=by, exact=checked_exact(exact), level=level)

    def __repr__(self) -> str:
        return display.fit_text(self.run, summary(self._state), self.warnings)

    def _repr_html_(self) -> str:
        return display.fit_html(self.run, summary(self._state), self.warnings)
