"""The result of a fit."""

from abc import ABCMeta, abstractmethod
from typing import TYPE_CHECKING

from epljax.api._base_fit import BaseFit
from epljax.common._files import PathLike
from epljax.models.plain._posterior import Posterior

if TYPE_CHECKING:
    from epljax.report._standing_words import StandingWords
    from epljax.report._words import Words


class ReportedFit(BaseFit):
    """The text, tables and page of a fit with one standing: a `Fit`, `Mixture` or `Regression`.

    Each takes the name of a `reference` item, such as a control, to compare the others with.
    """

    @abstractmethod
    def _words(self, command: bool = False, reference: str | None = None) -> "StandingWords":
        """The sentences that all its outputs share. `command` words advice as flags."""

    @abstractmethod
    def _described(
        self, *, command: bool = False, predict: bool = True, reference: str | None = None
    ) -> str:
        """The summary. Without `predict`, nothing is slow."""

    def summary(self, reference: str | None = None) -> str:
        """The verdicts on convergence and fit, the standing, and the choice order, as text.

        With the name of a `reference` item, it also says which items beat that one.
        """
        return self._described(reference=reference)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        from epljax.report._html import notebook_html

        return notebook_html(self._words())

    def to_csv(
        self, folder: PathLike, *, overwrite: bool = False, reference: str | None = None
    ) -> None:
        """Write the tables of results into a folder, one CSV file each."""
        from epljax.storage._export import export_tables

        words = self._words(reference=reference)
        export_tables(words.fit, words.notes(), folder, overwrite, reference)

    def report(
        self, path: PathLike, *, overwrite: bool = False, reference: str | None = None
    ) -> None:
        """Write one self-contained HTML page: standing, choice order, fit and method."""
        from epljax.report._html import write_report

        write_report(self._words(reference=reference), path, overwrite=overwrite)


# The metaclass lets `Mixture` register as a `Fit`. On a base class it would count as that too.
class Fit(Posterior, ReportedFit, metaclass=ABCMeta):
    """Posterior draws, with what is needed to read, check, save and extend them.

    Made by `epljax.fit`, `epljax.fit_many` and `epljax.load`. Arrays are zero-based, and tables
    are one-based.
    """

    def _words(self, command: bool = False, reference: str | None = None) -> "Words":
        from epljax.report._words import Words

        return Words(self, command, reference)

    def _described(
        self, *, command: bool = False, predict: bool = True, reference: str | None = None
    ) -> str:
        from epljax.report._describe import describe

        return describe(self._words(command, reference), predict=predict)
