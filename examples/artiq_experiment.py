"""An ARTIQ experiment: the kernel takes the shots, and asks the host for each release time.

Put in your own trap, photon calibration, devices and sequence.

The tests run it as ordinary Python, against a mock of ``artiq.experiment`` and simulated devices.
Its kernel has passed the front end of the compilers of ARTIQ 7 and 8, and has not run on a core
device.
"""

import time

from artiq.experiment import EnvExperiment, TFloat, TInt32, delay, kernel, ms

import pybayesrr as rr

TRAP = rr.Trap("Rb87", depth="700 uK", waist="1.1 um", wavelength="852 nm")
# Or PhotonCalibration.fit(counts). Without the peaks' widths, counts would only be rounded.
CALIBRATION = rr.PhotonCalibration(offset=20, spacing=100, widths=(4.5, 11), weights=(0.4, 0.6))
PRECISION, MOST_SHOTS = 0.1, 2000


class ReleaseRecapture(EnvExperiment):
    """Adaptive release-recapture thermometry."""

    def build(self) -> None:
        """Get the core, two TTL outputs and a TTL input."""
        for name in ("core", "tweezer", "mot", "counter"):
            self.setattr_device(name)

    def run(self) -> None:
        """Take the shots, and store the result in kelvin."""
        model = rr.Model(TRAP, loading=rr.SingleAtom(), recapture="ballistic")
        with rr.Adaptive(model, journal=time.strftime("%Y%m%d-%H%M%S.journal")) as self.protocol:
            self.times = self.protocol.until(PRECISION, MOST_SHOTS)
            self.take_shots()
        result = self.protocol.estimate()
        self.set_dataset("temperature", result.temperature, broadcast=True)
        self.set_dataset("temperature_error", result.error, broadcast=True)
        self.set_dataset("temperature_flags", " ".join(result.flags), broadcast=True)

    def ask(self) -> TFloat:  # the compiler takes the RPC's type from this annotation
        """Return the next release time in seconds, or a negative one to stop."""
        return next(self.times, -1.0)

    def tell(self, release: float, before: int, after: int) -> None:
        """Take in the photon counts of a shot's two images."""
        self.protocol.tell_photons(release, after, CALIBRATION, before=before)

    @kernel
    def take_shots(self) -> None:
        """Load, image, release and image again, until the host has had enough."""
        self.core.reset()
        release = self.ask()
        while release >= 0.0:
            self.core.break_realtime()
            self.tweezer.on()
            self.mot.pulse(100 * ms)
            before = self.image()
            if release > 0.0:
                self.tweezer.off()
                delay(release)
                self.tweezer.on()
            self.tell(release, before, self.image())
            release = self.ask()

    @kernel
    def image(self) -> TInt32:
        """Count photons."""
        photons = self.counter.count(self.counter.gate_rising(20 * ms))
        delay(1 * ms)  # counting used up the slack
        return photons
