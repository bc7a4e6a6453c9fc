"""From photon counts to atoms: fitting their calibration, and classifying them."""

from ..._base.checks import Floats
from ..._imaging.calibrate import calibrated
from ..._imaging.classify import Classified, classify
from ..._imaging.readout import Readout, as_readout


def read_counts(
    times: Floats,
    after: Floats | None,
    before: Floats | None,
    readout: Readout | None,
    readout_before: Readout | None,
    positions: Floats | None = None,
) -> tuple[Readout, Classified]:
    """Return the calibrations, which are fitted unless they are given, and what the counts show.

    Counts are (shots,) or (shots, sites), with NaN where there is no image. `after` is None where
    the source has whole atoms for the second image.
    """
    images = [counts for counts in (after, before) if counts is not None]
    if after is None:
        readout, readout_before = readout_before or readout, None
    if readout is None:
        readout = calibrated(*images, times=times, positions=positions)
    if readout_before is not None:
        readout = as_readout(readout, before=readout_before)
    return readout, classify(readout, times, images[0], before)
