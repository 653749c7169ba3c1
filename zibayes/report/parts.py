"""The costly parts of a report: their switches, their progress, and what was left out."""

import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass, field

from zibayes.support.arguments import as_list
from zibayes.support.errors import require_choice
from zibayes.support.progress import wanted

_TITLES = {
    "checks": "the checks",
    "alternatives": "the other families",
    "means": "the means and their ratios",
    "marginal_effects": "the marginal effects",
    "influence": "the measures of influence",
    "refits": "the refits without influential cases",
    "criteria": "the information criteria",
    "plots": "the plots",
}
PARTS = tuple(_TITLES)
_QUIET_SECONDS = 2.0


@dataclass
class Parts:
    """`cuts` has a sentence for each piece of work that did not fit its budget."""

    skipped: tuple[str, ...] = ()
    progress: bool | None = False
    cuts: list[str] = field(default_factory=list)
    _begun: set[str] = field(default_factory=set)
    _started: float = field(default_factory=time.monotonic)

    @classmethod
    def without(cls, skip: str | Sequence[str] | None, progress: bool | None) -> "Parts":
        names = [] if skip is None else as_list(skip)
        for name in names:
            require_choice("part of a report", name, PARTS)
        return cls(tuple(name for name in PARTS if name in names), progress)

    def begin(self, name: str) -> bool:
        """Whether the part is wanted. Once a report proves slow, each part is announced.

        It gets a line and not a bar, because the parts that refit draw bars of their own.
        """
        if name in self.skipped:
            return False
        slow = time.monotonic() - self._started > _QUIET_SECONDS
        if name not in self._begun and slow and wanted(self.progress) and sys.stderr is not None:
            print(f"Report: {_TITLES[name]} (to leave out, skip {name!r})", file=sys.stderr)
        self._begun.add(name)
        return True

    def cut(self, sentence: str) -> None:
        if sentence not in self.cuts:
            self.cuts.append(sentence)

    @property
    def omissions(self) -> list[str]:
        asked = "; ".join(_TITLES[name] for name in self.skipped)
        return [f"Skipped on request: {asked}."] * bool(asked) + self.cuts
