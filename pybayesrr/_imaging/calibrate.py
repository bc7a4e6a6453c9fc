"""From photon counts to their readout. Every route that calibrates comes this way."""

from __future__ import annotations

from .._base.checks import Floats
from .fit.each_site import fit_columns
from .pairs import atoms_vanish, corrected, with_possible_losses
from .readout import Readout


def calibrated(
    after: Floats,
    before: Floats | None = None,
    *,
    times: Floats | None = None,
    positions: Floats | None = None,
    start: Readout | None = None,
    peaks: int | None = None,
) -> Readout:
    """Return the readout that fits counts of shape (shots,) or (shots, sites), with NaN for none.

    The `times` of the shots let pairs of images correct the peaks' tails, and the `positions` of
    the sites say who their neighbours are. An earlier readout of the same sites, as the `start`,
    lends its shape of peak and its crosstalk, which saves most of the time.
    """
    images = [c if c.ndim == 2 else c[:, None] for c in (before, after) if c is not None]
    earlier = []
    if start is not None and start.columns.fits and len(start) in (1, images[0].shape[1]):
        earlier = [
            own.columns for own in (start.before if len(images) == 2 else None, start) if own
        ]
    vanish = times is not None and len(images) == 2 and atoms_vanish(times, images[1], images[0])
    *first, last = fit_columns(images, peaks, positions, earlier, vanish)
    readout = Readout(last, *map(Readout, first))
    if times is not None and len(images) == 2:
        pairs = times, images[1], images[0]
        return with_possible_losses(corrected(readout, *pairs), *pairs)
    return readout
