"""Simulated scans for the tests of reading. The curve is made up, and only has to fall."""

import io
import zipfile

import numpy as np

from pybayesrr._io import read_images

TIMES = np.array([0, 5, 10, 15, 20, 30, 45, 60, 80])
LOADED = np.array([34, 33, 35, 32, 37, 38, 34, 31, 36])
KEPT = np.array([33, 31, 28, 19, 17, 11, 5, 1, 3])
TALLIES = np.column_stack([TIMES, KEPT, LOADED]).tolist()


def chance(times, scale=20):
    return 0.97 / (1 + (times / scale) ** 2)


def shots(repeats=60, seed=0, scale=20, order="blocks"):
    """Return the time, and whether an atom was loaded and kept, for each shot."""
    rng = np.random.default_rng(seed)
    times = np.repeat(TIMES, repeats) if order == "blocks" else np.tile(TIMES, repeats)
    loaded = rng.random(times.size) < 0.6
    kept = loaded & (rng.random(times.size) < chance(times, scale))
    return times, loaded.astype(int), kept.astype(int)


def light(atoms, seed=0, offset=200, spacing=400, width=25):
    return np.rint(np.random.default_rng(seed).normal(offset + spacing * atoms, width))


def summed(times, atoms, trials):
    """Return the time in µs, the atoms and the trials at each time."""
    times, atoms, trials = (np.ravel(c) for c in np.broadcast_arrays(times, atoms, trials))
    return [[t, atoms[times == t].sum(), trials[times == t].sum()] for t in np.unique(times)]


def tallies(record):
    return summed(np.round(record.times * 1e6, 6), record.atoms, record.trials)


def csv(**columns):
    rows = (",".join(map(str, row)) for row in zip(*columns.values(), strict=True))
    return io.StringIO("\n".join([",".join(columns), *rows]))


def read_photons(source, column=None):
    return read_images(source, column)[None].counts


def ods(rows, attributes):
    """Return an OpenDocument sheet. `attributes` go with a row, or with a row and a column."""

    def cell(value, more):
        kind = "string" if isinstance(value, str) else "float"
        held = "" if value is None else f'office:value-type="{kind}" office:value="{value}"'
        held = held.replace("value=", "string-value=") if kind == "string" else held
        return f"<table:table-cell {held} {more}/>"

    body = "".join(
        f"<table:table-row {attributes.get(i, '')}>"
        + "".join(cell(value, attributes.get((i, k), "")) for k, value in enumerate(row))
        + "</table:table-row>"
        for i, row in enumerate(rows)
    )
    content = f'<office:body><table:table table:name="a">{body}</table:table></office:body>'
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", content)
    return file.getvalue()
