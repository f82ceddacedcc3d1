"""Opening a saved fit."""

from relstan.basics.disk import PathLike
from relstan.models.fit import Fit
from relstan.models.modes import ModesFit
from relstan.posterior import storage


def load(path: PathLike) -> Fit | ModesFit:
    """Open a file written by ``fit.save``.

    The file holds the data and the Stan source, so the fit answers all that the original did.

    Parameters
    ----------
    path : path

    Returns
    -------
    Fit or ModesFit
    """
    saved = storage.load(path)
    if saved.modes is None:
        return Fit(saved.runs[0])
    return ModesFit(dict(zip(saved.modes, saved.runs, strict=True)))
