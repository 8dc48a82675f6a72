"""Open what was saved."""

from epljax._files import PathLike
from epljax.api._mixture import Mixture
from epljax.api._result import Fit
from epljax.storage._netcdf import load_record


def load(path: PathLike) -> Fit | Mixture:
    """Open a fit or a `Mixture` that `save` or a checkpoint wrote. Nothing in it is executed."""
    record = load_record(path)
    return Fit(record) if record.settings.groups is None else Mixture(record)
