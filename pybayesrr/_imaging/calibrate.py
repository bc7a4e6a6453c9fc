"""From photon counts to their readout. Every route that calibrates comes this way."""

from __future__ import annotations

from .._base.checks import Floats
from .calibration import fitted
from .pairs import corrected
from .readout import Readout


def calibrated(
    after: Floats,
    before: Floats | None = None,
    *,
    times: Floats | None = None,
    positions: Floats | None = None,
    start: Readout | None = None,
    peaks: int | None = None,
    progress: bool = False,
) -> Readout:
    """Return the readout that fits counts of shape (shots,) or (shots, sites), with NaN for none.

    The `times` of the shots let pairs of images correct the peaks' tails, and the `positions` of
    the sites say who their neighbours are. An earlier readout of the same sites, as the `start`,
    lends its shape of peak and its crosstalk, which saves most of the time.
    """
    images = [counts.reshape(len(counts), -1) for counts in (after, before) if counts is not None]
    readout = Readout.of(fitted(images, peaks, progress))
    if times is not None and len(images) == 2 and images[0].shape[1] > 1:
        return corrected(readout, times, *images)
    return readout
