"""The words of what is found in photon counts and their calibrations."""

from collections.abc import Sequence

from ..formatting import few
from .finding import Words


def _bad_site(sites: Sequence[object] = ()) -> str:
    names = few(map(str, sites), 12)
    which = f"Sites {names} were" if len(sites) > 1 else f"Site {names} was"
    return (
        f"{which if sites else 'This site was'} left out, for showing no atoms or no second peak. "
        "Such a site never loads, or is too dim to read: check its tweezer, and where it is read."
    )


def _stray_atoms(count: int, of: int, expected: float) -> str:
    explained = f", where misreading explains about {expected:.0f}" if expected >= 0.5 else ""
    return (
        f"{count} of {of} shots ended with an atom that had not been loaded{explained}; check the "
        "order of the images, and that none is loaded between them."
    )


def _second_image(atoms: int, shift: float) -> str:
    return (
        f"The second image's peak of {'one atom' if atoms else 'no atom'} lies about "
        f"{abs(shift):.0%} of the spacing {'higher' if shift > 0 else 'lower'} against the first "
        "than the calibration allows, which biases the temperature: give no calibration, so that "
        "each image gets its own, or give calibration_before too."
    )


WORDS: Words = {
    "misfit-peaks/second-image": _second_image,
    "bad-site/no-peak": _bad_site,
    "stray-atoms/pairs": _stray_atoms,
    "bad-images/wild-shots": "{count} of {of} shots had a failed image or a count far outside the "
    "peaks, as from a cosmic ray, and were left out; if that is many, check the camera.",
    "bad-images/wild-counts": "{count} of {of} counts lie far outside the peaks, and were left "
    "out.",
    "misread-images/overlap": "The peaks overlap, so about {share:.1%} of images are read as the "
    "wrong atom number, which biases whatever uses the rounded atoms, such as least squares: "
    "collect more photons an image, or lower the background.",
    "misfit-peaks/histogram": "The peaks do not follow the histogram of the counts: look at it "
    "(calibrate --plot), and keep apart images of different species, sites or exposures.",
    "doubtful-empty-peak": "The lowest peak may not be the empty trap, which would shift every "
    "atom number: add images of the empty trap to the calibration, and leave out faulty ones.",
    "crosstalk/unseen": "The calibration is for counts from which the neighbours' light has been "
    "taken out, but {share:.0%} of an atom's light comes from sites that are not among these: give "
    "the counts of all the sites, or calibrate these alone.",
    "crosstalk/left": "The counts of a site rise with its neighbours' atoms, and not all of that "
    "could be taken out: take more shots, give the sites' positions, or space the tweezers wider.",
}
