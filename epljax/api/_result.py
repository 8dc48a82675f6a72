"""The result of a fit."""

from epljax._files import PathLike
from epljax.api._base_fit import BaseFit
from epljax.inference._posterior import Posterior


class ReportedFit(BaseFit):
    """The text, tables and page of a fit with one standing: a `Fit` or a `Mixture`."""

    def summary(self) -> str:
        """The verdicts on convergence and fit, the standing, and the choice order, as text."""
        return self._described()

    def _described(self, *, command: bool = False, predict: bool = True) -> str:
        from epljax.report._describe import describe

        return describe(self, command=command, predict=predict)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        from epljax.report._html import notebook_html

        return notebook_html(self)

    def to_csv(self, folder: PathLike, *, overwrite: bool = False) -> None:
        """Write the tables of results into a folder, one CSV file each."""
        from epljax.report._group_words import words_of
        from epljax.storage._export import export_tables

        export_tables(self, words_of(self).notes(), folder, overwrite=overwrite)

    def report(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write one self-contained HTML page: standing, choice order, fit and method."""
        from epljax.report._html import write_report

        write_report(self, path, overwrite=overwrite)


class Fit(Posterior, ReportedFit):
    """Posterior draws, with what is needed to read, check, save and extend them.

    Made by `epljax.fit`, `epljax.fit_many` and `epljax.load`. Arrays are zero-based, and tables
    are one-based.
    """
