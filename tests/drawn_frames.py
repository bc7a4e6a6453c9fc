"""Simulated camera frames of atoms in tweezers, for the tests and the benchmarks."""

import numpy as np
from scipy import ndimage
from scipy.special import ndtr


def grid(rows, columns, spacing, angle=0.0):
    """Return a grid's (row, column) places, row by row, turned by `angle` degrees."""
    places = spacing * np.indices((rows, columns)).reshape(2, -1).T
    cos, sin = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    return places @ np.array([[cos, -sin], [sin, cos]])


def ring(sites, spacing, turn=0.0):
    angles = 2 * np.pi * np.arange(sites) / sites + np.radians(turn)
    return spacing / (2 * np.sin(np.pi / sites)) * np.c_[-np.cos(angles), np.sin(angles)]


def framed(positions, margin):
    """Return the places moved `margin` pixels into a frame, and that frame's shape."""
    positions = positions - positions.min(axis=0) + margin
    return positions, tuple(int(size) + 1 for size in np.round(positions.max(axis=0) + margin))


def light(positions, shape, width, photons):
    """Return the mean photons in each pixel, for `photons` of shape (..., sites)."""
    down, across = (
        np.diff(ndtr((np.arange(size + 1) - 0.5 - centres[:, None]) / width))
        for size, centres in zip(shape, np.transpose(positions), strict=True)
    )
    each = [(down.T * row) @ across for row in np.reshape(photons, (-1, len(down)))]
    return np.reshape(each, (*np.shape(photons)[:-1], *shape))


def draw(
    random,
    positions,
    shape,
    atoms,
    *,
    width=1.0,
    brightness=200.0,
    background=2.0,
    read_noise=2.0,
    gain=None,
    offset=100.0,
    halo=(0.0, 1.0),
):
    """Return uint16 frames of shape (..., rows, columns), for `atoms` of shape (..., sites).

    `width` is a spot's standard deviation in pixels, and `brightness` an atom's photons, for all
    sites or for each. `background` is photons a pixel, and broadcasts against the frames. `gain`
    makes the camera an EMCCD. `halo` is a share of the light, and the width that it spreads over.
    """
    photons, (share, spread) = atoms * np.asarray(brightness, float), halo
    mean = light(positions, shape, width, (1 - share) * photons) + background
    if share:
        mean += light(positions, shape, spread, share * photons)
    electrons = random.poisson(mean)
    signal = random.gamma(electrons, gain) if gain else electrons
    return np.rint(random.normal(offset + signal, read_noise)).clip(0, 65535).astype(np.uint16)


def add_hot_pixels(random, frames, count, height, share=1.0):
    """Raise some pixels by up to `height`, in a share of the frames."""
    for row, column in random.integers(frames.shape[1:], size=(count, 2)):
        lit = random.random(len(frames)) < share
        frames[lit, row, column] += np.uint16(height * random.uniform(0.05, 1))


def add_cosmic_rays(random, frames, count, height=5000):
    """Add blots and short tracks, each to one frame."""
    for frame, row, column in random.integers(frames.shape, size=(count, 3)):
        (down, across), size = random.uniform(-1, 1, 2), random.integers(1, 4)
        charge = np.uint16(height * random.uniform(0.1, 1))
        for step in range(random.choice([1, 8])):
            top, left = int(abs(row + step * down)), int(abs(column + step * across))
            frames[frame, top : top + size, left : left + size] = charge + frames[frame].min()


def scene(
    random,
    pattern=None,
    frames=60,
    loading=0.5,
    *,
    margin=8.0,
    kept=1.0,
    contrast=1.0,
    poisson=False,
    stray=0.0,
    faults=False,
    empty=0.0,
    brightness=200.0,
    background=2.0,
    **camera,
):
    """Return frames, and the places of the sites that held an atom in any.

    `kept` is the share of the pattern that has tweezers, `contrast` the ratio of the brightest
    site to the dimmest, `stray` the photons at the top of a flickering patch of light, and `empty`
    the share of frames with no atoms. `faults` adds everything that a camera may do wrong.
    """
    pattern = grid(6, 6, 7.3, random.uniform(0, 90)) if pattern is None else pattern
    positions, shape = framed(pattern, margin)
    positions = (positions + random.uniform(-0.5, 0.5, 2))[random.random(len(positions)) < kept]
    size = frames, len(positions)
    atoms = random.poisson(loading, size) if poisson else random.random(size) < loading
    atoms = atoms * (random.random((frames, 1)) >= empty)
    brightness = brightness * contrast ** random.uniform(-0.5, 0.5, len(positions))
    patch = light(random.uniform(0, shape, (1, 2)), shape, 12.0, [1.0])
    background = background + stray * patch / patch.max() * random.uniform(0, 2, (frames, 1, 1))
    stack = draw(
        random, positions, shape, atoms, brightness=brightness, background=background, **camera
    )
    if faults:
        stack += random.integers(0, 20, shape[1], np.uint16)  # each column's offset
        stack += random.integers(0, 3, shape, np.uint16)  # and each pixel's
        add_hot_pixels(random, stack, 5, 3000)
        add_hot_pixels(random, stack, 10, 60)
        add_hot_pixels(random, stack, 5, 500, share=0.4)
        add_cosmic_rays(random, stack, min(frames // 8, 100))
        stack[3], stack[7], stack[8] = 0, 65535, 65535
        atoms[[3, 7, 8]] = 0
    return stack, positions[atoms.any(axis=0)]


ONE = np.zeros((1, 2))
EMCCD = {"gain": 60, "read_noise": 12, "offset": 500, "brightness": 30, "background": 0.05}
SCENES = {
    "a grid at any angle": {},
    "one tweezer": {"pattern": ONE, "margin": 20},
    "one tweezer in 5 × 5 pixels": {"pattern": ONE, "margin": 2},
    "one tweezer, faults and stray light": {
        "pattern": ONE,
        "margin": 25,
        "faults": True,
        "stray": 40,
    },
    "a chain in 5 rows of pixels": {"pattern": grid(1, 12, 6.4), "margin": 2},
    "two tweezers, brightness 3:1": {"pattern": grid(1, 2, 12), "brightness": np.array([450, 150])},
    "a ring": {"pattern": ring(24, 6.5)},
    "a grid with gaps, brightness 3:1": {"kept": 0.6, "contrast": 3},
    "sites on the frame's edge": {"pattern": grid(5, 5, 7), "margin": 0.0},
    "width 0.5, 4 pixels apart": {"pattern": grid(8, 8, 4.1, 3), "width": 0.5, "contrast": 2},
    "width 0.5, always loaded, no margin": {
        "pattern": grid(8, 8, 4.1),
        "width": 0.5,
        "loading": 1,
        "margin": 2,
    },
    "width 4": {"pattern": grid(3, 3, 24, 10), "width": 4, "margin": 14, "brightness": 800},
    "width 3, faults": {
        "pattern": grid(2, 2, 20),
        "width": 3,
        "margin": 16,
        "brightness": 800,
        "faults": True,
    },
    "4 widths apart, brightness 2:1": {"pattern": grid(6, 6, 6, 5), "width": 1.5, "contrast": 2},
    "3 widths apart": {"pattern": grid(6, 6, 4.5, 5), "width": 1.5, "frames": 200},
    "always loaded, brightness 3:1": {"loading": 1, "contrast": 3},
    "very bright, with gaps": {"brightness": 50000, "contrast": 3, "kept": 0.7},
    "Poisson loading": {"loading": 1.5, "poisson": True},
    "20 frames": {"frames": 20, "contrast": 2},
    "20 frames, 20% loaded": {"frames": 20, "loading": 0.2},
    "100 frames, 20% loaded, brightness 3:1": {"frames": 100, "loading": 0.2, "contrast": 3},
    "80% of frames empty": {"frames": 200, "empty": 0.8},
    "faults": {"faults": True},
    "faults, 20 frames": {"faults": True, "frames": 20},
    "faults, 600 frames": {"faults": True, "frames": 600},
    "faults and stray light": {"faults": True, "stray": 60, "frames": 100},
    "EMCCD": EMCCD,
    "EMCCD, width 2.5": EMCCD | {"pattern": grid(3, 3, 15), "width": 2.5},
    "photon counter": {"brightness": 15, "background": 0.02, "read_noise": 0, "offset": 0},
    "no atoms": {"loading": 0},
    "no atoms, faults and stray light": {"loading": 0, "faults": True, "stray": 60, "frames": 200},
    "no atoms, EMCCD": EMCCD | {"loading": 0},
    "no atoms, photon counter": {"loading": 0, "background": 0.02, "read_noise": 0, "offset": 0},
    "no atoms in 5 × 5 pixels": {"pattern": ONE, "margin": 2, "loading": 0},
}


def warm_pixels(random, frames, size=108):
    """Return a photon counter's dark frames, turned so that each warm pixel lights several."""
    rates = 0.03 * random.lognormal(0, 1.2, (size + 32, size + 32))
    turned = ndimage.rotate(rates, random.uniform(2, 20), order=1, reshape=False)
    return random.poisson(turned[16:-16, 16:-16], (frames, size, size))


def hot_pixels(random, size=160):
    """Return one long exposure, in which a tenth of the pixels are hot."""
    hot = (random.random((1, size, size)) < 0.1) * random.lognormal(4, 1, (size, size))
    return random.normal(490 + hot, 10)


def streaks(random, height, size=120):
    """Return one frame of slanted streaks of stray light, `height` times the noise."""
    field = ndimage.gaussian_filter(random.normal(size=(2 * size, 2 * size)), (20, 3))
    field = ndimage.rotate(field, random.uniform(0, 90), order=1, reshape=False)
    field = field[None, size // 2 : -size // 2, size // 2 : -size // 2]
    return random.normal(105 + height * (field / field.std()).clip(0), 1)


def with_sites(random, background, pattern, photons, width=1.0, loading=0.5):
    """Return frames with unequal spots added near their middle, and the places of those."""
    shape = background.shape[1:]
    positions = pattern - pattern.mean(axis=0) + np.divide(shape, 2) + random.uniform(-6, 6, 2)
    atoms = random.random((len(background), len(positions))) < loading
    brightness = photons * random.lognormal(0, 0.12, len(positions))
    spots = random.poisson(light(positions, shape, width, atoms * brightness))
    return background + spots, positions


def scattered(random):
    """Return about a dozen places in no pattern."""
    return (grid(4, 4, 17) + random.uniform(-4, 4, (16, 2)))[random.random(16) < 0.7]


def moving(random, positions, shape, atoms, shifts, fading=0.0, **camera):
    """Return `draw`'s frames for (shots, images, sites) of atoms, each shot shifted its own way.

    A shift is (rows, columns), for all sites or for each. `fading` is the light lost by the end.
    """
    left = 1 - fading * np.arange(len(atoms)) / len(atoms)
    shots = zip(shifts, atoms * left[:, None, None], strict=True)
    return np.array([draw(random, positions + s, shape, held, **camera) for s, held in shots])


def misread(counts, atoms):
    """Return the share of (images, sites) counts that each site's best threshold gets wrong."""
    wrong = [
        ((site > np.append(site, -np.inf)[:, None]) != truth).sum(axis=1).min()
        for site, truth in zip(counts.T, atoms.T, strict=True)
    ]
    return sum(wrong) / counts.size
