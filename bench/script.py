"""The script that a laboratory would write for an array: histograms, thresholds and a fit."""

import baselines
import numpy as np
from scipy.optimize import curve_fit


def two_peaks(x, empty, low, narrow, full, high, wide):
    dark = empty * np.exp(-0.5 * ((x - low) / narrow) ** 2)
    return dark + full * np.exp(-0.5 * ((x - high) / wide) ** 2)


def threshold(counts):
    heights, edges = np.histogram(counts, 50)
    low, span, top = edges[0], edges[-1] - edges[0], heights.max()
    guess = [top, low + 0.25 * span, span / 10, top, low + 0.7 * span, span / 10]
    fit, _ = curve_fit(two_peaks, (edges[1:] + edges[:-1]) / 2, heights, guess)
    return np.average(fit[1::3], weights=1 / abs(fit[2::3]))


def tallies(path):
    """Return the distinct times, and the atoms loaded and kept at each, as (times, sites)."""
    with np.load(path) as file:
        times, after, before = file["time"], file["photons"], file["photons_before"]
    thresholds = np.array([threshold(counts) for counts in before.T])
    loaded = before > thresholds
    distinct = np.unique(times)
    at = (times == distinct[:, None]).astype(float)
    return distinct, at @ loaded, at @ (loaded & (after > thresholds))


def temperature(times, shares):
    def curve(time, microkelvin, survival):
        return survival * baselines.fraction(microkelvin * 1e-6, time)

    return curve_fit(curve, times, shares, [30, 0.9])[0][0] * 1e-6


def pooled(path):
    times, loaded, kept = tallies(path)
    return temperature(times, kept.sum(axis=1) / loaded.sum(axis=1))


def by_site(path):
    times, loaded, kept = tallies(path)
    return np.array([temperature(times, shares) for shares in (kept / loaded).T])
