"""A published figure beside ours, and the models that the figures come from."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from zibayes.cli.sources import Source

MODELS = Path(__file__).parents[2] / "models"


@dataclass(frozen=True)
class Figure:
    """`reference` was recomputed independently, and `printed` is what the source has.

    Ours must be within one unit of the reference's last digit, or `within` for Monte Carlo figures.
    """

    what: str
    ours: object
    reference: str
    printed: str = ""
    within: object = None

    @property
    def _decimals(self):
        return np.array([len(text.partition(".")[2]) for text in self.reference.split()])

    @property
    def agrees(self):
        ours, reference = np.ravel(self.ours).astype(float), np.array(self.reference.split(), float)
        allowed = self.within
        if allowed is None:
            allowed = np.where(self._decimals, 10.0**-self._decimals, 0)
        return ours.shape == reference.shape and np.isclose(ours, reference, 0, allowed).all()

    @property
    def shown(self):
        pairs = zip(np.ravel(self.ours), self._decimals, strict=False)
        return " ".join(f"{value:.{decimals}f}" for value, decimals in pairs)


def fit(name, **changes):
    """The analysis in models/, with some settings changed, or removed by None."""
    source = Source.of(str(MODELS / f"{name}.toml"), None, {})
    settings = {k: v for k, v in (source.settings | changes).items() if v is not None}
    return Source(source.name, source.data, settings).fit()


def leading(values, count):
    return values.abs().nlargest(count).index.tolist()


def median_of(tables):
    stacked = pd.concat(list(tables))
    return stacked.groupby(level=list(range(stacked.index.nlevels)), sort=False).median()
