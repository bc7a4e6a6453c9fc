"""The words for what is found in a table's columns and rows."""

from collections.abc import Sequence

from ..formatting import few
from ..syntax import both
from .finding import Words

NORMALISED = (
    "if the shares were normalised to a baseline, give them as measured, since the fit finds the "
    "baseline itself"
)
_SMOOTHED = (
    "Smoothed shares, such as (k + 1)/(n + 2), never reach 0 and so read cold: give the atoms and "
    "the trials as they were counted."
)
_CHOOSE = (
    "Choose one value with where={{{column!r}: ...}} (--where), or fit each with "
    "series(..., by={column!r}) (--by)."
)
_LEFT_OUT = "{count} of {of} %s and were left out ({places}); %s."


def _rises(other_role: str | None, column: str) -> str:
    cure = "check which image is which"
    if other_role:
        cure = f"give {both(columns={other_role: column})} if they were"
    return (
        "More atoms are seen after longer releases, as if losses were counted, and no "
        f"temperature does that: {cure}, and check the trials."
    )


def _unused(titles: Sequence[str], role: str, column: str) -> str:
    how = both(columns={role: column})
    if role == "photons_before":
        how += ", with the second image as photons"
    return (
        f"{few(titles, 3)} was not read, but looks like the trials or the first "
        f"image. If it is, the result is wrong until you name it: {how}."
    )


def _depth(title: str, low: float, high: float, column: str) -> str:
    return (
        f"{title} runs from {low:.3g} to {high:.3g}, but every row was fitted at the model's "
        f"depth. If it is the trap's depth at the release, give {both(columns={'depth': column})}."
    )


def _alternating(title: str, period: int, column: str, time: str | None) -> str:
    names = ", ".join(f"{column}[{k}::{period}]" for k in range(period))
    times = f", with the time as {time}[::{period}]" if time else ""
    return (
        f"The values of {title} differ in turns of {period}, as images or species that alternate "
        f"would, and were pooled. Name them in columns as {names}{times}."
    )


def _inferred(fewest: int, most: int, from_bounds: bool, borrowed: int) -> str:
    basis = "bounds as Wilson's at one sigma" if from_bounds else "error bars as standard errors"
    others = f" ({borrowed} rows took the median of the others)" if borrowed else ""
    return (
        f"The trials, {fewest} to {most} a row, were inferred from the {basis}{others}; give the "
        "true numbers for an error you can rely on."
    )


def _similar(labels: Sequence[str]) -> str:
    return (
        f"The labels {few(map(repr, labels), 5)} differ only in how they are typed, and were "
        "kept apart: if they mean the same, spell them alike."
    )


WORDS: Words = {
    "rises-with-time": _rises,
    "unused-column": _unused,
    "depth-ignored": _depth,
    "trials-inferred": _inferred,
    "similar-labels": _similar,
    "axes-pooled/columns": "The rows disagree with one another by {titles}, and were pooled. "
    + _CHOOSE,
    "axes-pooled/scanned": "The scan also varied {spelling!r}, and was pooled. " + _CHOOSE,
    "axes-pooled/axis": "{title} has an axis of {length} that was read as more shots, but {slices} "
    "disagree. If they are images or species, name them so in columns. " + _CHOOSE,
    "axes-pooled/alternating": _alternating,
    "missing-rows/values": _LEFT_OUT
    % ("rows lacked a value", "check that the gaps do not depend on whether the atom survived"),
    "missing-rows/sites": _LEFT_OUT % ("rows named no site", "give them their labels"),
    "missing-rows/total": "The last row ({place}) equals the sums of those above it, and was left "
    "out as their total; if it is data, move it up.",
    "bad-images/rows": _LEFT_OUT
    % (
        "shots had a failed image or a count far outside the peaks, as from a cosmic ray,",
        "if that is many, check the camera",
    ),
    "bad-images/marked": "{count} of {of} images were marked as failed, with a count of {mark:g}, "
    "and were left out; if that is many, check the camera.",
    "stray-atoms/rows": "{count} of {of} shots ended with an atom that had not been loaded, and it "
    "was not counted; if that is many, check the threshold and the order of the images.",
    "shares-above-one": "Shares above 1 were read as mean atom numbers of Poisson loading. Head "
    f"the column 'mean atoms' if they are, or 'survival (%)' for percentages; {NORMALISED}.",
    "shares-rounded/stated": "{count} of {of} shares are no whole number of atoms out of the "
    "stated trials, and were rounded; check the trials, and that the shares were not normalised. "
    + _SMOOTHED,
    "shares-rounded/implied": "The shares are no whole numbers of atoms out of the trials that "
    "their errors imply, and were rounded. " + _SMOOTHED,
    "errors-disagree": "The error bars imply {ratio:.2g} times the stated trials; check the "
    "trials, which for single atoms are the atoms loaded and not the shots.",
}
