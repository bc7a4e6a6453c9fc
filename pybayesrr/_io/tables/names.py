"""What the usual names of columns mean."""

import re
from functools import lru_cache

from .cells import UNITS, fold, physical

OUTCOMES = ("atoms", "fraction", "photons", "lost", "loss")
COUNTED = {"frames": "photons", "frames_before": "photons_before"}  # what frames become
ROLES = (
    *("time", *OUTCOMES, "trials", "error", "lower", "upper", "photons_before", "depth"),
    *COUNTED,
)

# Names are compared as their words run together, without a unit or these fillers.
_FILLERS = {"n", "num", "number", "of", "in", "the"}
_MEAN = r"(mean|avg|average)atoms?|atoms?(mean|avg|average|pershot)"
_SHARE = r"(fraction|frac|probability|probabilities|prob|rate|ratio|share|p)"
_RECAPTURE = r"(norm(ali[sz]ed)?)?(recapture|recap|survival|surv|retention)(norm(ali[sz]ed)?)?"
_USUAL = {  # the commonest first, as each is compiled when it is reached
    "time": r"t|times?|tau|delay|tof|timeofflight|timeflight"
    r"|(t|time)?(release|rel|drop|off|trapoff)(t|times?|duration)?",
    "atoms": r"n?atoms?|atomcount|(atoms?)?(recaptured|survived|retained)(atoms?)?"
    r"|recaptures|survivors|successes|atomsafter",
    "trials": r"n?(trials|shots|repetitions|repeats|reps|attempts|averages)|total"
    r"|(atoms?)?loaded(atoms?)?|atomsbefore",
    "fraction": rf"{_SHARE}|{_SHARE}?{_RECAPTURE}d?{_SHARE}|{_SHARE}?{_RECAPTURE}"
    rf"|{_SHARE}(recaptured|survived)|fractions|{_MEAN}",
    "photons": r"photons|photon?counts?|(photons|photon?counts?|counts)after",
    "lost": r"n?(atoms?)?lost(atoms?)?|losses",
    "loss": rf"{_SHARE}?(atoms?)?loss{_SHARE}?|{_SHARE}lost|lost{_SHARE}",
    "photons_before": r"(photons|photon?counts?|counts)before",
    "frames": r"frames|(frames?|images?)after",
    "frames_before": r"(frames?|images?)before",
}
# These go with a share, and stand alone or are joined to its name.
_COMPANIONS = {
    "error": r"(standard|std)?(errors?|err)(bars?)?|stdev|stddev|std|sem|sigma|uncertainty|unc",
    "lower": r"(ci|wilson)?(lower|low|lo(?!s))(bound|limit)?",
    "upper": r"(ci|wilson)?(upper|high|hi)(bound|limit)?",
}
_TOTAL = r"((grand|sub) ?)?totals?|sums?|summe|gesamt|somme|all|overall|mean|average|avg|[σ∑]"


@lru_cache(1024)
def split_name(name: str) -> tuple[str, str]:
    """Return a name as it is compared, and its unit: a known one, or whatever is in brackets."""
    text = fold(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name))
    unit = ""
    if bracket := re.search(r"[(\[](?:in )?([^()\[\]]*)[)\]]", text):
        text, unit = text.replace(bracket[0], " "), bracket[1].strip()
    words = re.findall(r"(?:[^\W_]|[?\ufffd])+|%", text)  # a lost µ must not leave "s" behind
    units = {unit} - {""}
    if len(words) > 1 and (words[-1] in UNITS or UNITS.get(words[0]) == "%"):
        units.add(words.pop(-1 if words[-1] in UNITS else 0))
    key = "".join([word for word in words if word not in _FILLERS] or words)
    return key, " or ".join(sorted({UNITS.get(unit, unit) for unit in units}))


@lru_cache(1024)
def unit_in(name: str) -> str:
    """Return the unit in a name as it is written, if it is in brackets or is a physical one."""
    if bracket := re.search(r"[(\[](?:in )?([^()\[\]]*)[)\]]", name):
        return UNITS.get(fold(bracket[1]), bracket[1].strip())
    words = re.findall(r"[^\W_]+", name)
    last = words[-1] if len(words) > 1 else ""
    last = {"mhz": "MHz", "khz": "kHz", "ghz": "GHz", "hz": "Hz", "mw": "mW"}.get(last, last)
    # One letter more often tells columns apart, as in site_A.
    is_unit = physical(last) and (len(last) > 1 or last in "VWK")
    return split_name(name)[1] or (last if is_unit else "")


@lru_cache(1024)
def usual_role(name: str) -> str | None:
    """Return the role that a name usually has."""
    key, unit = split_name(name)
    matches = (role for role, usual in _USUAL.items() if re.fullmatch(usual, key))
    role = key if key in _USUAL else next(matches, None)
    if role and unit and (measure := physical(unit_in(name))):
        # P (mW) is no probability, and T (µK) no time.
        return role if role == "time" and measure[0] == "s" else None
    return {"atoms": "fraction", "lost": "loss"}.get(role or "", role) if unit == "%" else role


def is_numbers(name: str) -> bool:
    """Tell whether a name is a usual one for times, counts or shares, and so not for frames."""
    return usual_role(name) not in (None, *COUNTED)


def is_vague(name: str) -> bool:
    """Tell whether a name with a usual role often means something else."""
    return re.fullmatch(rf"{_SHARE}|t|times?|tau|delay|loss", split_name(name)[0]) is not None


def is_mean(name: str) -> bool:
    """Tell whether a name says that its column is a mean number of atoms."""
    return re.fullmatch(_MEAN, split_name(name)[0]) is not None


def is_counts(name: str) -> bool:
    """Tell whether a name says counts, which may be of atoms or of photons."""
    return split_name(name)[0] in ("count", "counts")


def is_repeats(name: str) -> bool:
    """Tell whether a setting of this name may say how often each time was repeated."""
    words = "measurements|shots|repetitions|repeats|reps|averages|iterations|trials"
    return re.fullmatch(rf"n?({words})((per|each)[a-z]*)?", split_name(name)[0]) is not None


@lru_cache(1024)
def is_site(name: str) -> bool:
    """Tell whether a column or an axis of this name says which tweezer a value is from."""
    return re.fullmatch(r"(site|roi|tweezer)s?(id|idx|index|no)?", split_name(name)[0]) is not None


def is_shot(name: str) -> bool:
    """Tell whether a column or an axis of this name says which shot a value is from."""
    words = r"(shot|rep|repeat|repetition|iteration)s?(id|idx|index|no)?"
    return re.fullmatch(words, split_name(name)[0]) is not None


def is_total(cell: str) -> bool:
    """Tell whether a cell heads a row that sums up the others."""
    return re.fullmatch(_TOTAL, fold(cell).strip(" :.")) is not None


def goes_with(name: str, role: str, share: str) -> bool:
    """Tell whether a name is that of the error, or of a bound, of the column named `share`."""
    rest, marks = re.subn(_COMPANIONS[role], "", split_name(name)[0], count=1)
    return bool(marks) and (
        rest in ("", split_name(share)[0]) or usual_role(rest) in ("fraction", "loss")
    )


def names_a_scan(names: list[str]) -> bool:
    """Tell whether these are the names of a time and of an outcome, among others."""
    roles = {usual_role(name) for name in names[:200] if len(name) < 200}
    return "time" in roles and not roles.isdisjoint((*OUTCOMES, "frames"))
