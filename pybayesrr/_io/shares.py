"""What recaptured shares and their error bars say about the trials behind them."""

import math

import numpy as np
from numpy.typing import NDArray

from .._base.checks import Floats, Ints

_LEEWAY = 1.5  # a factor; shots taken for loaded atoms are about 2 out


def implied_trials(share: Floats, errors: Floats, poisson: bool) -> Floats:
    """Return the trials for which each error is the standard error, or NaN where it cannot tell."""
    with np.errstate(all="ignore"):
        variance = share if poisson else share * (1 - share)
        return np.where((variance > 0) & (errors > 0), variance / errors**2, np.nan)


def infer_trials(implied: Floats) -> tuple[Ints, str]:
    """Return whole trials, with the median for the rows that cannot tell, and advice."""
    silent = np.isnan(implied)
    trials = np.rint(np.where(silent, np.median(implied[~silent]), implied)).astype(np.int64)
    borrowed = f" ({silent.sum()} rows took the median of the others)" if silent.any() else ""
    return trials, (
        f"The trials, {trials.min()} to {trials.max()} a row, were inferred from the error bars "
        f"as standard errors{borrowed}; give the true numbers for an error you can rely on."
    )


def differs(share: Floats, atoms: Ints | Floats, trials: Ints) -> NDArray[np.bool_]:
    """Tell which shares are further from atoms/trials than their printed digits explain."""
    with np.errstate(all="ignore"):
        gap = abs(share - atoms / np.maximum(trials, 1)) - 1e-6 * share  # single precision
        far: NDArray[np.bool_] = (gap > 1e-9) & (trials > 0)
        for decimals in range(1, 10):
            if far.any():
                far &= (np.round(share, decimals) != share) | (gap > 0.5 * 10.0**-decimals)
    return far


def doubts(share: Floats, errors: Floats | None, trials: Ints, poisson: bool) -> dict[str, str]:
    """Return advice if the shares or their errors do not go with the stated trials."""
    advice = {}
    with np.errstate(all="ignore"):
        uneven = differs(share, np.rint(share * trials), trials)
        if uneven.any():
            advice["shares-rounded"] = (
                f"{uneven.sum()} of {len(share)} shares are no whole number of atoms out of the "
                "stated trials, and were rounded; check the trials, and that the shares were "
                "not normalised."
            )
        if errors is None:
            return advice
        # Means below 1 look like shares, so either kind of error bar will do for them.
        ratios = [implied_trials(share, errors, kind) / trials for kind in (poisson, True)]
        ratios = [ratio[np.isfinite(ratio)] for ratio in ratios]
        if all(r.size and np.median(abs(np.log(r))) > math.log(_LEEWAY) for r in ratios):
            advice["errors-disagree"] = (
                f"The error bars imply {np.median(ratios[0]):.2g} times the stated trials; check "
                "the trials, which for single atoms are the atoms loaded and not the shots."
            )
    return advice
