"""Find the peaks of 0, 1, 2, ... atoms in a file of photon counts."""

import argparse

import numpy as np

from ..._imaging.calibration import shape_name, thresholds
from ..._imaging.classify import classify
from ..._imaging.readout import as_readout
from ..data import calibrate_images
from ..options import add_options
from ..output import check_figure, counted, figure, say_json, say_report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's flags."""
    parser.add_argument("file", metavar="FILE", help="a table with a row for each image")
    parser.add_argument("--column", metavar="NAME", help="the counts, by name or position from 0")
    parser.add_argument("--peaks", type=int, metavar="N", help="how many (default: all that show)")
    add_options(parser, "json", "plot")


def main(args: argparse.Namespace) -> None:
    """Print the peaks, and the chance of misreading an image."""
    if args.plot:
        check_figure(args.plot)
    calibration, counts, advice, column = calibrate_images(args.file, args.column, args.peaks)
    atoms, _, wild, _ = classify(as_readout(calibration), np.zeros(len(counts)), counts, None)
    if wild.any():
        left_out = (
            f"{wild.sum()} of {len(counts)} counts lie far outside the peaks, and were left out."
        )
        advice["bad-images"] = f"{advice.get('bad-images', '')} {left_out}".strip()
    advice |= calibration.advice
    atoms = atoms[~wild]
    borders = thresholds(calibration, len(calibration.widths) - 1).tolist()
    peaks = [
        {
            "atoms": n,
            "centre": calibration.offset + n * calibration.spacing,
            "width": width,
            "weight": calibration.weights[n],
            "images": int(np.sum(atoms == n)),
        }
        for n, width in enumerate(calibration.widths)
    ]
    if args.json:
        say_json(
            {name: getattr(calibration, name) for name in ("offset", "spacing", "misread")}
            | {"flags": tuple(advice), "advice": advice, "peaks": peaks}
            | {"column": column, "shape": shape_name(calibration), "thresholds": borders}
        )
    else:
        row = "{centre:.6g}, width {width:.3g}, {images} images"
        say_report(
            {"data": f"{args.file}: {len(counts)} images", "column": column},
            {counted(n, "atom"): row.format(**peak) for n, peak in enumerate(peaks)},
            {
                "shape": shape_name(calibration),
                "offset": f"{calibration.offset:.6g}",
                "spacing": f"{calibration.spacing:.6g}",
                "thresholds" if len(borders) > 1 else "threshold": ", ".join(
                    f"{b:.6g}" for b in borders
                ),
                "misread": f"{100 * calibration.misread:.2g}% of images",
            },
            advice=advice,
        )
    if args.plot:
        with figure(args.plot) as sheet:
            from ... import plot

            plot.photons(calibration, counts, ax=sheet.subplots())
