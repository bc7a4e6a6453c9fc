"""What recaptured shares and their error bars say about the trials behind them."""

import math

import numpy as np
from numpy.typing import NDArray

from ..._base.checks import MAX_COUNT, Floats, Ints
from ..._base.findings import Finding, Findings, by_flag

_LEEWAY = 1.5  # a factor; shots taken for loaded atoms are about 2 out


def implied_trials(share: Floats, errors: Floats, poisson: bool) -> Floats:
    """Return the trials for which each error is the standard error, or NaN where it cannot tell."""
    with np.errstate(all="ignore"):
        variance = share if poisson else share * (1 - share)
        return np.where((variance > 0) & (errors > 0), variance / errors**2, np.nan)


def wilson_trials(share: Floats, lower: Floats, upper: Floats) -> Floats:
    """Return the trials for which these bounds are Wilson's at one sigma, or NaN."""
    # Either bound b solves n (share - b)² = b (1 - b). Their sum still tells at 0 and at 1.
    with np.errstate(all="ignore"):
        gaps = (share - lower) ** 2 + (upper - share) ** 2
        return np.where(gaps > 0, (lower * (1 - lower) + upper * (1 - upper)) / gaps, np.nan)


def are_exact(share: Floats, implied: Floats) -> bool:
    """Tell whether the implied trials are whole, with whole atoms, and so beyond doubt."""
    with np.errstate(all="ignore"):
        trials = np.rint(implied)
        whole = (abs(implied - trials) < 0.1) & (trials >= 1) & (trials <= MAX_COUNT)
        atoms = share * trials
        return len(share) > 2 and bool(np.all(whole & (abs(atoms - np.rint(atoms)) < 0.02)))


def look_normalised(share: Floats, errors: Floats | None, trials: Ints | None) -> bool:
    """Tell whether shares a little above 1 lack what mean atom numbers would have."""
    if share.max() > 1.5:
        return False
    if trials is not None:
        return bool(differs(share, np.rint(share * trials), trials).any())
    implied = implied_trials(share, np.zeros(1) if errors is None else errors, True)
    implied = implied[np.isfinite(implied)]
    return not implied.size or bool(implied.max() > 4 * implied.min())


def look_smoothed(share: Floats, implied: Floats) -> bool:
    """Tell from their errors whether shares are (k + a)/(n + 2a), for a of 1 or 1/2."""
    if len(share) < 4 or not np.isfinite(implied).all():  # as it is not for a share of 0 or 1
        return False
    rounded = np.rint(implied)

    def explained(added: float, shift: int) -> float:
        """Return how many rows hold whole atoms, if the implied trials are n + `shift`."""
        atoms = share * (rounded - shift + 2 * added) - added
        return float(
            np.mean((abs(implied - rounded) < 0.25) & (abs(atoms - np.rint(atoms)) < 0.03))
        )

    # An error is worked out with n or with n - 1, or else as the spread of the posterior.
    plain = max(explained(0, 0), explained(0, -1))
    smoothed = max(
        explained(1, 3), explained(1, 0), explained(0.5, 2), explained(0.5, 1), explained(0.5, 0)
    )
    return smoothed > 0.9 and plain < 0.7


def infer_trials(implied: Floats, from_bounds: bool) -> tuple[Ints, Finding]:
    """Return whole trials, with the median for the rows that cannot tell, and a finding."""
    silent = np.isnan(implied)
    trials = np.rint(np.where(silent, np.median(implied[~silent]), implied)).astype(np.int64)
    return trials, Finding(
        "trials-inferred",
        fewest=int(trials.min()),
        most=int(trials.max()),
        from_bounds=from_bounds,
        borrowed=int(silent.sum()),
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


def doubts(share: Floats, errors: Floats | None, trials: Ints, poisson: bool) -> Findings:
    """Return what is found if the shares or their errors do not go with the stated trials."""
    found = []
    with np.errstate(all="ignore"):
        if uneven := int(differs(share, np.rint(share * trials), trials).sum()):
            found.append(Finding("shares-rounded/stated", count=uneven, of=len(share)))
        if errors is not None:
            # Means below 1 look like shares, so either kind of error bar will do for them.
            ratios = [implied_trials(share, errors, kind) / trials for kind in (poisson, True)]
            ratios = [ratio[np.isfinite(ratio)] for ratio in ratios]
            if all(r.size and np.median(abs(np.log(r))) > math.log(_LEEWAY) for r in ratios):
                found.append(Finding("errors-disagree", ratio=float(np.median(ratios[0]))))
    return by_flag(*found)
