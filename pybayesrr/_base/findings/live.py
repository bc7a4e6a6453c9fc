"""The words for what is found in a live run, its journal, and records made by hand."""

from .finding import Words

WORDS: Words = {
    "torn-line": "The journal's last line, {line!r:.60}, was cut short and is left out: its shot "
    "had not been acknowledged, so take it again.",
    "bad-images/live": "Some shots had a failed image or a count far outside the peaks, as from a "
    "cosmic ray, and were left out; if that is many, check the camera.",
    "stray-atoms/counted": "Some sites ended a shot with an atom that had not been loaded, and it "
    "was not counted; if that is common, tell photon counts, or check the threshold and the order "
    "of the images.",
    "uninformative/uncalibrated": "There is no estimate yet: the photon counts of {shots} shots do "
    "not show the peaks of empty and full sites. They are all kept, and will be used once they do. "
    "If that takes hundreds of shots, check that atoms are loaded and seen.",
    "misfit-peaks/light": "The atoms' light changed about {factor:.1f}-fold during the run. "
    "That was followed, but the peaks overlap more in the dim shots than one calibration allows, "
    "which can bias the temperature by a few percent: steady the imaging light, or collect more.",
    "unused-column/photons": "With this calibration the sites' photon counts do not add up to the "
    "atoms and trials that were given, so only those were kept. To fit the counts, give each "
    "site's own calibration, as in calibration=record.calibrations.",
}
