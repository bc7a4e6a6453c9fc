"""From photon counts to atoms: fitting their calibration, and classifying them."""

from ..._base.checks import Floats
from ..._base.errors import InputError
from ..._imaging.calibration import fitted
from ..._imaging.classify import Classified, classify
from ..._imaging.pairs import corrected
from ..._imaging.readout import Readout, as_readout


def read_counts(
    times: Floats,
    after: Floats | None,
    before: Floats | None,
    readout: Readout | None,
    readout_before: Readout | None,
    progress: bool,
) -> tuple[Readout, Classified]:
    """Return the calibrations, which are fitted unless they are given, and what the counts show.

    Counts are (shots,) or (shots, sites), with NaN where there is no image. `after` is None where
    the source has whole atoms for the second image.
    """
    images = [counts for counts in (after, before) if counts is not None]
    if readout_before is not None:
        raise InputError("one calibration must serve both images")
    if readout is None:
        readout = as_readout(fitted(images, progress=progress))
        if len(images) == 2 and images[0].ndim > 1:
            readout = corrected(readout, times, *images)
    return readout, classify(readout, times, images[0], before)
