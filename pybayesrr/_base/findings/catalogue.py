"""Every flag: what it means, what to do about it, and which others it explains.

They are in their order as causes: what makes a result wrong, then what its fit shows of that, then
the limits of the model, and last what was merely left out. That order gives each its bit, so no
bit is ever stored. docs/reference/flags.md is written from this file.
"""

from __future__ import annotations

from typing import NamedTuple

# Where a flag arises. These head the parts of the manual's table.
STAGES = READING, IMAGES, TRAP, FIT, SERIES = (
    "Reading a file",
    "Frames and photon counts",
    "The trap and the recapture model",
    "The fit",
    "A series",
)


class Flag(NamedTuple):
    """One kind of doubt about a result."""

    stage: str
    means: str
    remedy: str
    explains: tuple[str, ...] = ()  # later flags which, beside this one, follow from it


# These judge the model at the fitted temperature, so they are idle where that is wrong.
_OF_THE_TEMPERATURE = ("near-depth", "formula-bias", "zero-point", "axial-assumed", "gravity-tilt")
_ANY_SYMPTOM = (
    *("axes-pooled", "no-minimum", "upper-limit", "outlier", "floor", "prior-bound", "misfit"),
    "uninformative",
    *_OF_THE_TEMPERATURE,
)

FLAGS = {
    "bad-run": Flag(
        FIT,
        "In `estimate_many`, a run is empty or has an impossible row. Its temperature is NaN.",
        "Pass it to `estimate`, which names the cause.",
    ),
    "rises-with-time": Flag(
        READING,
        "More atoms are counted after longer releases, which no temperature does.",
        "If the column counts losses, give it the role `lost`. Check the trials, and which image "
        "is which.",
        explains=_ANY_SYMPTOM,
    ),
    "stray-atoms": Flag(
        IMAGES,
        "Shots ended with an atom that had not been loaded, more often than misreading explains.",
        "Check the order of the images, and that no atom is loaded between them.",
        explains=("crosstalk", *_ANY_SYMPTOM),
    ),
    "unused-column": Flag(
        READING,
        "A column that was not read looks like the trials, or like a first image.",
        "If it is, name it in `columns`. Until then the result is wrong.",
        explains=_ANY_SYMPTOM,
    ),
    "trap-inconsistent": Flag(
        TRAP,
        "The trap's measurements disagree, or no focus has them: the Rayleigh range is outside "
        "0.6 to 2.5 times the ideal beam's, or the waist is under a third of the wavelength. With "
        "no wavelength given, none from 400 nm to 11 µm would do.",
        "Check the depth, and that the frequencies are in hertz, with no factor of 2π.",
        explains=("floor", "prior-bound", "misfit", *_OF_THE_TEMPERATURE, "few-levels"),
    ),
    "shares-above-one": Flag(
        READING,
        "Values above 1 were read as mean atom numbers.",
        "Head the column `mean atoms` if they are, or `survival (%)` for percentages. Do not "
        "normalise shares.",
        explains=("misfit",),
    ),
    "depth-ignored": Flag(
        READING,
        "A column whose name says depth or power varies by over a tenth, but every row was fitted "
        "at the model's depth.",
        "If it is the trap's depth at the release, give it the role `depth`.",
        explains=("misfit", "extra-scatter"),
    ),
    "sites-moved": Flag(
        IMAGES,
        "The spots are not where the site map has them, so some of their light is missed.",
        "Move the map with `SiteMap.aligned`, or find the sites again.",
        explains=("misfit-peaks", "misread-images", "bad-site", "drift"),
    ),
    "close-sites": Flag(
        IMAGES,
        "Two sites are under 4.5 spot widths apart, so a neighbour's light can bias the "
        "temperature.",
        "Move the tweezers apart, sharpen the focus, or load every other site.",
        explains=("crosstalk",),
    ),
    "crosstalk": Flag(
        IMAGES,
        "A site's photon counts hold some of its neighbours' light, which can bias the "
        "temperature.",
        "Move the tweezers apart, sharpen the focus, or count the frames with a site map.",
    ),
    "doubtful-empty-peak": Flag(
        IMAGES,
        "The lowest peak may not be the empty trap: there are images well below it, or too few to "
        "rule out a peak there.",
        "Add images of the empty trap to the calibration, and leave out faulty ones.",
    ),
    "misfit-peaks": Flag(
        IMAGES,
        "No shape of peaks comes near the histogram of the counts.",
        "Look at it with `calibrate --plot`. Keep apart images of different species, sites or "
        "exposures.",
    ),
    "misread-images": Flag(
        IMAGES,
        "The peaks overlap, so that over 1% of images round to the wrong number of atoms. That "
        "biases whatever uses the rounded atoms, such as least squares.",
        "Collect more photons an image, or lower the background.",
    ),
    "trials-inferred": Flag(
        READING,
        "The trials come from error bars, or from bounds that do not give whole numbers.",
        "Give the true numbers, as a column or with `trials`.",
    ),
    "shares-rounded": Flag(
        READING,
        "Some shares are not whole atoms out of the stated trials, even allowing for their "
        "printed digits. Or their errors show that they were smoothed, as (k + 1)/(n + 2) is, "
        "which reads cold.",
        "Check the trials, and give raw counts, neither normalised nor smoothed.",
    ),
    "errors-disagree": Flag(
        READING,
        "The error bars imply trials more than 1.5 times away from those stated.",
        "Check the trials. For single atoms they are the atoms loaded, and not the shots.",
    ),
    "axes-pooled": Flag(
        READING,
        "Rows that disagree were fitted as one: by a column or an axis that was not read, by a "
        "second axis of ndscan, or as sites whose temperatures differ beyond chance and by over a "
        "tenth.",
        "Fit each with `by`, choose one with `where`, or leave odd ones out with `exclude`.",
        explains=("misfit", "extra-scatter"),
    ),
    "looks-single-atom": Flag(
        FIT,
        "Poisson loading was assumed, but single atoms explain the counts a hundred times better. "
        "The error bar is too large.",
        "If a trial is one atom, say so with `SingleAtom`.",
    ),
    "no-baseline": Flag(
        SERIES,
        "A point has one release time, which cannot tell its temperature from λ or survival.",
        "Take some shots at t = 0, and fit with `shared_baseline=True`.",
        explains=("prior-bound", "uninformative"),
    ),
    "baselines-differ": Flag(
        SERIES,
        "λ or survival was shared, but the points favour their own (p < 0.002). The difference is "
        "read as temperature.",
        "Give each point its own shots at t = 0, and do not share the baseline.",
    ),
    "no-minimum": Flag(
        FIT,
        "Least squares found no best temperature, so its result means nothing.",
        "Check the units, and measure at times where some but not all atoms are lost.",
    ),
    "upper-limit": Flag(
        FIT,
        "The data cannot tell these atoms from ones at absolute zero. The estimate and its error "
        "only reflect the prior.",
        "Quote `upper_limit`, which is at 95%. More shots lower it.",
    ),
    "outlier": Flag(
        FIT,
        "Some rows are far from what the others predict. The advice names them, and the "
        "temperature without them.",
        "Look for a slip, and correct those rows or leave them out.",
        explains=("misfit",),
    ),
    "drift": Flag(
        FIT,
        "Rows at nearly the same release time show a step, a trend or a bow along the record. The "
        "advice names the shot, and the temperature before and after. One ascending sweep cannot "
        "show it.",
        "Find the cause, or fit parts of the record apart.",
        explains=("misfit", "extra-scatter"),
    ),
    "floor": Flag(
        FIT,
        "More atoms are seen after long releases than the model allows. The advice gives the "
        "floor that the data favour, and how far the temperature would move.",
        "If false positives are possible, fit with `floor=None`. Above 20% it is no floor: check "
        "that the trap is switched off, and the unit of the times.",
        explains=("misfit",),
    ),
    "extra-scatter": Flag(
        FIT,
        "Repeated shots scatter more than counting allows, so the error bar has been widened. "
        "Something that a shot's atoms share varies.",
        "Steady the temperature, the loading or the trap, or take more shots. More atoms a shot "
        "will not help.",
    ),
    "prior-bound": Flag(
        FIT,
        "The posterior, or an end of a line, leans on a bound of the prior, which biases it. At "
        "the bound it is as high as a normal one two standard deviations out.",
        "Check the units and the trap, then widen the prior.",
    ),
    "misfit": Flag(
        FIT,
        "The curve misses the data by more than chance allows, so the error bar is too small. The "
        "tests are Pearson's, and one for the bend that a spread of temperatures leaves.",
        "Look at the residuals, and check the trap, the loading and the recapture model.",
    ),
    "uninformative": Flag(
        FIT,
        "The error is over 50%, or over half of the prior's width.",
        "Take more shots, at times where about half of the atoms are lost, and at t = 0 if λ or "
        "survival is unknown.",
    ),
    "unresolved": Flag(
        FIT,
        "The posterior could not be integrated accurately.",
        "Check that your recapture function is smooth and free of sampling noise.",
    ),
    "no-error-bar": Flag(
        FIT,
        "The curve of least squares passes through every point, which leaves no scatter to take "
        "an error from.",
        "Measure at more release times.",
    ),
    "few-calibration-shots": Flag(
        FIT,
        "λ was fixed from calibration shots, and the variance that this leaves out is over a "
        "fifth of that counted.",
        "Leave λ unknown, and it is integrated out.",
    ),
    "near-depth": Flag(
        TRAP,
        "The temperature, or the axial one, is above a tenth of the depth. The reading then "
        "depends on how the atoms were prepared.",
        "Check the trap's units. Then fit the formula and both starts of the ballistic model, and "
        "take their spread as the uncertainty of the model.",
    ),
    "formula-bias": Flag(
        TRAP,
        "Trajectories would move the formula's result by more than its error bar. The advice says "
        "how far.",
        'Give the wavelength, and fit with `recapture="ballistic"`.',
    ),
    "zero-point": Flag(
        TRAP,
        "kT is below the radial ħω, and the model has no zero-point motion, so it reads high.",
        "Use the ballistic model with zero-point motion.",
    ),
    "axial-assumed": Flag(
        TRAP,
        "With zero-point motion, the axis was taken to be as cold as the radial motion. One four "
        "times as hot would move the result by more than its error bar.",
        "Measure the axial temperature, and give it as `Ballistic(axial_temperature=...)`.",
    ),
    "gravity-tilt": Flag(
        TRAP,
        "Gravity lowers the trap's rim enough that the temperature reads over 2% high. The "
        "formula is judged with gravity radial.",
        "Recapture in a deeper trap, or take the reading as an upper limit.",
    ),
    "few-levels": Flag(
        TRAP,
        "The trap is under 30 ħω deep, so it recaptures more than trajectories do, and cold atoms "
        "read low.",
        "Use a deeper trap.",
    ),
    "no-line-fits": Flag(
        SERIES,
        "The points miss the best line by more than chance allows (p < 0.002). Its slope is only "
        "an average.",
        "Plot the series, and fit a narrower range.",
    ),
    "at-limit": Flag(
        SERIES,
        "The coldest setting is at a limit of a knob's range, so a colder one may lie beyond it.",
        "Widen that range, if the apparatus allows.",
    ),
    "bad-group": Flag(
        SERIES,
        "A group of rows gave no temperature, and was left out.",
        "Mend the cause that the advice names. `to_dict()` has every group's, under `left_out`.",
    ),
    "bad-site": Flag(
        IMAGES,
        "A site shows no atoms, or no second peak, and was left out.",
        "Check its tweezer, and where in the frame it is read.",
    ),
    "bad-images": Flag(
        IMAGES,
        "Shots were left out for a camera's mark of failure, such as −1, or for a count far "
        "outside the peaks, as from a cosmic ray.",
        "If they are many, check the camera.",
    ),
    "missing-rows": Flag(
        READING,
        "Rows with an empty cell, `NaN`, `n/a`, `#DIV/0!` or too few cells were left out, or the "
        "run was stopped early. So were rows that may have been commented out, or a last row that "
        "may be the total of the others.",
        "Check that those are the rows that you meant to lose.",
    ),
    "torn-line": Flag(
        READING,
        "A crash cut the journal's last line short, and it was left out.",
        "Take that shot again. It had not been acknowledged.",
    ),
    "similar-labels": Flag(
        READING,
        "Two labels of a series differ only in case, in the width of their letters or by a final "
        "full stop. They stay apart.",
        "If they mean the same, spell them alike.",
    ),
}
