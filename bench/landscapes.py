"""Simulated cooling landscapes on the unit box, for `coldest.py`.

Each family takes a generator and a number of knobs. It gives the temperature over the lowest that
the box holds, as a function of settings whose last axis is the knobs.
"""

import numpy as np
from scipy.optimize import minimize
from scipy.stats import special_ortho_group


def _axes(random, knobs, centre=None, softest=3, stiffest=30):
    """Return coordinates about a centre, at an angle to the knobs and each with its stiffness."""
    centre = random.uniform(0.25, 0.75, knobs) if centre is None else centre
    turn = special_ortho_group.rvs(knobs, random_state=random) if knobs > 1 else np.eye(1)
    stiffness = np.exp(random.uniform(np.log(softest), np.log(stiffest), knobs))
    return (lambda x: (x - centre) @ turn), stiffness


def bowl(random, knobs, centre=None):
    along, stiffness = _axes(random, knobs, centre)
    skew = random.uniform(-2, 2, knobs)
    return lambda x: 1 + (np.expm1(skew * along(x)) / skew) ** 2 @ stiffness


def cliff(random, knobs):
    """Get colder towards an edge, beyond which the cooling fails."""
    along, stiffness = _axes(random, knobs, softest=2, stiffest=12)
    return lambda x: (
        (1 + along(x) ** 2 @ stiffness) * (1 + 3 * (1 + np.tanh((along(x)[..., 0] + 0.05) / 0.05)))
    )


def plateau(random, knobs):
    """Hot and flat, but for one dip."""
    along, stiffness = _axes(random, knobs, softest=4, stiffest=16)
    return lambda x: 6 - 5 * np.exp(-(along(x) ** 2) @ stiffness / 2)


def two_dips(random, knobs):
    centre = 0.5 + random.choice([-1, 1], knobs) * random.uniform(0.12, 0.3, knobs)
    deep, shallow = bowl(random, knobs, centre), bowl(random, knobs, 1 - centre)
    return lambda x: (deep(x) ** -4 + (1.4 * shallow(x)) ** -4) ** -0.25


def idle(random, knobs):
    """Only the first half of the knobs do anything."""
    active = bowl(random, used := (knobs + 1) // 2)
    return lambda x: active(x[..., :used])


def at_limit(random, knobs):
    centre = random.uniform(0.25, 0.75, knobs)
    centre[0] = 1.15
    return bowl(random, knobs, centre)


def flat_floor(random, knobs):
    """Make a wide floor between steep walls."""
    along, stiffness = _axes(random, knobs, softest=4, stiffest=16)
    return lambda x: 1 + np.minimum((along(x) ** 2 @ stiffness) ** 3, 20)


def molasses(random, knobs):
    """Light shift over detuning, heating near resonance and in weak light, and stray fields."""
    zero, resonance = random.uniform(0.3, 0.7, knobs), random.uniform(0.5, 2)

    def temperature(x):
        detuning, power = 1 + 11 * x[..., 0], 0.2 + 4 * x[..., min(1, knobs - 1)]
        shift = power / detuning
        fields = 12 * ((x - zero)[..., 2:] ** 2).sum(-1) / (0.5 + shift)
        return 0.3 + 3 * shift + 0.08 / shift + resonance / detuning + detuning / 20 + fields

    return temperature


def banana(random, knobs):
    """Make a narrow valley that bends."""
    along, stiffness = _axes(random, knobs, softest=3, stiffest=15)

    def temperature(x):
        y = along(x)
        return 1 + y**2 @ stiffness / 2 + 25 * (y[..., -1] - 2.5 * y[..., 0] ** 2) ** 2

    return temperature


def cusp(random, knobs):
    """Make a cone, which has no curvature to go by."""
    along, stiffness = _axes(random, knobs)
    return lambda x: 1 + 1.5 * np.sqrt(along(x) ** 2 @ stiffness)


def ripples(random, knobs):
    smooth, waves = bowl(random, knobs), 7 * random.normal(size=(knobs, 6)) / np.sqrt(knobs)
    phases = random.uniform(0, 2 * np.pi, 6)
    return lambda x: smooth(x) * np.exp(0.07 * np.cos(x @ waves + phases).sum(-1))


def resonance(random, knobs):
    """Cool only near a resonance, which a second knob shifts."""
    along, stiffness = _axes(random, knobs, softest=1, stiffest=6)
    centre, shift = random.uniform(0.3, 0.7), random.uniform(-0.4, 0.4)

    def temperature(x):
        detuning = (x[..., 0] - centre + shift * (x[..., -1] - 0.5)) / 0.12
        return (1 + along(x) ** 2 @ stiffness) / (0.15 + 1 / (1 + detuning**2))

    return temperature


def corner(random, knobs):
    """Get colder towards one corner, by less and less."""
    ends, sizes = random.integers(2, size=knobs), random.uniform(0.3, 3, knobs)
    return lambda x: 1 + np.expm1(2 * np.abs(x - ends)) @ sizes / 4


TUNED_ON = {
    f.__name__: f for f in (bowl, cliff, plateau, two_dips, idle, at_limit, flat_floor, cusp)
}
TUNED_ON["lossy"] = bowl
HELD_BACK = {f.__name__: f for f in (molasses, banana, ripples, resonance, corner)}


class Landscape:
    """One member of a family. In the family "lossy", poor cooling also loses most of the atoms."""

    def __init__(self, family, seed, knobs):
        random = np.random.default_rng([seed, knobs])
        self.coldest = np.exp(random.uniform(np.log(6e-6), np.log(20e-6)))
        self._shape = (TUNED_ON | HELD_BACK)[family](random, knobs)
        self._loses, self.knobs = family == "lossy", knobs
        tried = random.random((4000, knobs))
        starts = tried[np.argsort(self._shape(tried))[:3]]
        self._lowest = min(minimize(self._shape, x, bounds=[(0, 1)] * knobs).fun for x in starts)

    def excess(self, x):
        return self._shape(np.asarray(x)) / self._lowest - 1

    def temperature(self, x):
        return np.minimum(self.coldest * (1 + self.excess(x)), 450e-6)

    def survival(self, x):
        if not self._loses:
            return 0.96
        return (0.96 - 0.25 * np.asarray(x)[..., 0]) / (1 + (self.excess(x) / 2) ** 2)
