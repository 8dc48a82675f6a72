"""The result of a fit."""

from typing import TYPE_CHECKING, Self

from epljax._files import PathLike
from epljax.api._running import carried_out
from epljax.inference._plan import extended, longer
from epljax.inference._posterior import Posterior
from epljax.inference.mixture._plan import planned_mixture
from epljax.runtime._devices import Device
from epljax.storage._netcdf import save

if TYPE_CHECKING:
    from epljax.storage._arviz import Exported


class Fit(Posterior):
    """Posterior draws, with what is needed to read, check, save and extend them.

    Made by `epljax.fit`, `epljax.fit_many` and `epljax.load`. Arrays are zero-based, and tables
    are one-based.
    """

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

    def extend(
        self,
        draws: int | None = None,
        *,
        min_ess: int | None = None,
        max_iterations: int | None = None,
        device: Device = None,
        threads: int | None = None,
        progress: bool | None = None,
    ) -> Self:
        """A new fit that starts with these draws, and has `draws` more in each chain.

        Without `draws`, it goes on until `min_ess`, by default the one first asked for.
        `device` and `threads` are by default this fit's.
        """
        record = self._record
        settings = longer(record, draws, min_ess, max_iterations)
        plan = planned_mixture(record.data, record.prior, settings)
        place = self._place.changed(device, threads)
        return type(self)(carried_out(plan, extended(record), place, None, progress), place)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write a netCDF file that `epljax.load` and ArviZ open."""
        save(self._record, path, overwrite=overwrite)

    def to_csv(self, folder: PathLike, *, overwrite: bool = False) -> None:
        """Write the tables of results into a folder, one CSV file each."""
        from epljax.report._group_words import words_of
        from epljax.storage._export import export_tables

        export_tables(self, words_of(self).notes(), folder, overwrite=overwrite)

    def to_arviz(self, *, log_likelihood: bool = True, thin: int = 1) -> "Exported":
        """Every `thin`-th draw, for ArviZ, with the pointwise log-likelihood that LOO needs."""
        from epljax.storage._arviz import to_arviz

        return to_arviz(self, log_likelihood=log_likelihood, thin=thin)

    def report(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write one self-contained HTML page: standing, choice order, fit and method."""
        from epljax.report._html import write_report

        write_report(self, path, overwrite=overwrite)
