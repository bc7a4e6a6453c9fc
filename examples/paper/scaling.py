"""Fig. 4: variability against the number of shots, k."""

import numpy as np
from lab import DEEP, STYLES, Lab, new_figure
from matplotlib.figure import Figure
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# Four to an octave from 28 to 3584, in whole rounds of the seven fixed times.
SHOTS = 7 * np.rint(4 * 2 ** (np.arange(29) / 4))
ASYMPTOTIC = 350  # beyond which the paper takes both methods to scale as 1/k
# The exponent between two neighbours is 16% uncertain, so the test for 2.5% would stop on noise.
# A first fit through all k above this one is good to 1%.
FIRST_FIT = 500
RESAMPLES = 300


def scaling(lab: Lab) -> Figure:
    """Compare least squares with the a priori protocol, with 2k/7 calibration shots."""
    shots = SHOTS[::4] if lab.quick else SHOTS
    figure = new_figure(f"Variability over {lab.runs} runs, λ from calibration", 10, 4.2)
    left, right = figure.subplots(1, 2)
    levels = []
    for method, paper in [("least squares", "about 350"), ("a priori", "about 200")]:
        studies = [
            lab.study_method(method, DEEP, k, calibration_shots=2 * k // 7, plug_in=True)
            for k in shots.astype(int)
        ]
        # The first row is the runs as they are, and the rest are resampled.
        curves = np.column_stack([bootstrap(study.estimates, lab.random) for study in studies])
        levels.append(np.mean((curves * shots)[:, shots > ASYMPTOTIC], axis=1))
        for start, first_fit in [(f"k > {FIRST_FIT}", FIRST_FIT), ("two points", shots[-2])]:
            onsets = [onset(shots, curve, first_fit) for curve in curves]
            lab.report(f"onset (68% range), {method}, from {start}", spread(onsets), paper)
        level = f"{levels[-1][0]:.2f} ± {levels[-1][1:].std():.2f}"
        lab.report(f"k × variability, k > {ASYMPTOTIC}, {method}", level)
        lab.report(f"runs without an estimate, {method}", str(sum(s.failed for s in studies)))

        style, error = STYLES[method], curves[1:].std(axis=0)
        for ax, factor in [(left, 1), (right, shots)]:
            y = curves[0] * factor
            ax.errorbar(shots, y, error * factor, ls="", ms=3.5, lw=1, label=method, **style)
            ax.plot(shots, levels[-1][0] / shots * factor, "--", color=style["color"], lw=1)
            if k := onset(shots, curves[0], FIRST_FIT):
                ax.axvline(k, color=style["color"], ls=":", lw=1, label=f"onset of 1/k, {method}")

    reduction = 1 - levels[1] / levels[0]
    ours = f"{100 * reduction[0]:.1f} ± {reduction[1:].std():.1%}"
    lab.report(f"a priori below least squares, k > {ASYMPTOTIC}", ours, "43%")
    left.set(xscale="log", yscale="log", xlabel="Shots k", ylabel="Variability")
    right.set(xscale="log", xlabel="Shots k", ylabel="k × variability", ylim=(0, 25))
    left.legend(fontsize="small")
    return figure


def bootstrap(estimates: Floats, random: np.random.Generator) -> Floats:
    """Return the variability of the runs that gave an estimate, then that of resamples of them."""
    kept = estimates[~np.isnan(estimates)]
    samples = np.vstack([kept, random.choice(kept, (RESAMPLES, len(kept)))])
    return samples.var(axis=1) / samples.mean(axis=1) ** 2


def onset(shots: Floats, variability: Floats, first_fit: float) -> float:
    """Return the k at which a power law, fitted from the largest k down, leaves 1/k by 2.5%.

    The first fit takes every k from `first_fit` up. The result is 0 if no fit leaves 1/k.
    """
    for first in range(np.searchsorted(shots, first_fit), -1, -1):
        x = np.log(shots[first:])
        x -= x.mean()
        exponent = -x @ np.log(variability[first:]) / (x @ x)
        if abs(exponent - 1) > 0.025:
            return float(shots[first])
    return 0.0


def spread(onsets: list[float]) -> str:
    """Write the first onset, and the range that holds 68% of the resampled ones."""
    values = [onsets[0], *np.percentile(onsets[1:], [16, 84], method="nearest")]
    return "{} ({} to {})".format(*(f"{k:.0f}" if k else "none" for k in values))
