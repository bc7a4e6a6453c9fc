"""The shapes of a detector's peaks.

Each is a sum of independent parts, so it is simplest as a characteristic function, from which one
Fourier transform gives its density.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .._base.checks import Floats


class Shape(NamedTuple):
    """How the peaks differ from Gaussians of the same centres and widths.

    An EMCCD multiplies each of a Poisson number of electrons by an exponential gain, which gives
    a peak its tail. A photon counter gives Poisson counts, in geometric bursts if a peak is wider
    than that allows. An atom that is lost has shone for a uniform share of the image.
    """

    gain: Any = 0.0  # mean count of one electron, in spacings
    empty_tail: Any = 0.0  # the share of the empty peak's variance that comes through the gain
    atom_tail: Any = 0.0  # the same, of the variance that atoms add
    lost: Any = 0.0  # the chance that an atom is lost during the image
    step: float = 0.0  # what one photon adds on a counter, and 0 for any other detector
    origin: float = 0.0  # what a counter reads with no photons


class Peaks(NamedTuple):
    """Peaks at ``offset + n * spacing``, for n atoms from zero up.

    For several sets of peaks at once, every number is a column and every list a matrix.
    """

    offset: Any
    spacing: Any
    widths: Floats
    weights: Floats
    shape: Shape = Shape()

    def up_to(self, most: int) -> "Peaks":
        """Return the peaks of up to `most` atoms. Further ones widen like shot noise."""
        n, variances, last = np.arange(most + 1), self.widths**2, len(self.widths) - 1
        if most <= last:
            return self._replace(widths=self.widths[: most + 1], weights=self.weights[: most + 1])
        weights = self.weights + 1e-9
        atoms = n[: last + 1] - weights @ n[: last + 1] / weights.sum()
        trend = (weights * atoms) @ (variances - variances[0]) / (weights @ atoms**2)
        added = max(trend, 0) * np.maximum(n - last, 0)
        return self._replace(
            widths=np.sqrt(variances[np.minimum(n, last)] + added),
            weights=np.where(n > last, 0, self.weights[np.minimum(n, last)]),
        )

    def coordinates(self) -> Floats:
        """Return the numbers that have errors: the offset, the logs of the sizes, and the shape."""
        one = np.ones((*self.widths.shape[:-1], 1))
        sizes = np.log(np.concatenate([self.spacing * one, self.widths], axis=-1))
        return np.concatenate([self.offset * one, sizes, *(x * one for x in self.shape[:4])], -1)

    def tail_variances(self) -> Floats:
        """Return the part of each peak's variance that comes through the gain."""
        variances = self.widths**2
        shared = np.minimum(variances, variances[..., :1])
        return np.asarray(
            self.shape.empty_tail * shared + self.shape.atom_tail * (variances - shared)
        )


class Bins(NamedTuple):
    """Evenly spaced counts, on a circle: what leaves at one end comes back at the other."""

    first: float
    width: float
    size: int
    step: float  # between the counts that a bin sums, or 0 if it takes in all

    def centres(self) -> Floats:
        """Return the middle of each bin."""
        return self.first + self.width * np.arange(self.size, dtype=float)


def masses(peaks: Peaks, bins: Bins, lowest: int = 0) -> Floats:
    """Return the chance of each bin, as [..., n, bin] for n from `lowest` up.

    It holds to 1e-14 of the largest, if the Gaussian part is at least 1.3 bins wide.
    """
    # Frequencies go on to twice Nyquist's, so that a peak as narrow as a bin does not ring.
    t = np.linspace(0, 2 * math.pi / bins.width, bins.size + 1, dtype=float)
    lost = np.asarray(peaks.shape.lost)[..., None]
    atoms = np.arange(max(lowest - bool(lost.any()), 0), peaks.widths.shape[-1])
    logs = _log_characteristic(peaks, atoms, t) - 1j * bins.first * t
    spectra = np.exp(logs)
    if lost.any():
        added = np.diff(logs, axis=-2)
        nothing = abs(added) < 1e-9
        bridges = np.diff(spectra, axis=-2) / np.where(nothing, 1, added)
        whole = spectra[..., 1:, :]
        whole += (1 - (1 - lost) ** atoms[1:, None]) * np.where(nothing, 0, bridges - whole)
    if bins.step < bins.width:
        cycles = t / (2 * math.pi)
        spectra *= np.sinc(cycles * bins.width) / np.sinc(cycles * bins.step)
    chances = np.fft.irfft(spectra[..., lowest - atoms[0] :, :].conj())[..., ::2]
    return np.asarray(np.maximum(chances / chances.sum(axis=-1, keepdims=True), 0))


def _log_characteristic(peaks: Peaks, atoms: Any, t: Floats) -> Any:
    shape = peaks.shape
    means = (peaks.offset + peaks.spacing * atoms)[..., None]
    variances = peaks.widths[..., atoms, None] ** 2
    if shape.step:
        photons = (means - shape.origin) / shape.step
        burst = np.maximum(variances / (photons * shape.step**2) + 1, 2) / 2  # mean photons in one
        change = np.exp(1j * shape.step * t) - 1
        return photons * change / (1 - (burst - 1) * change) + 1j * shape.origin * t
    if np.any(shape.gain):
        tails = peaks.tail_variances()[..., atoms, None]
        gain = np.asarray(shape.gain * peaks.spacing)[..., None]
        variances = variances + tails * (1 / (1 - 1j * gain * t) - 1)
    return 1j * means * t - variances * (t * t / 2)
