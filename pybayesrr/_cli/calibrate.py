"""Find the peaks of 0, 1, 2, ... atoms in a file of photon counts."""

import argparse

import numpy as np

from .data import calibrate
from .options import add_options
from .output import counted, figure, say_json, say_report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's flags."""
    parser.add_argument("file", metavar="FILE", help="a table with a row for each image")
    parser.add_argument("--column", metavar="NAME", help="the counts, by name or position from 0")
    parser.add_argument("--peaks", type=int, metavar="N", help="how many (default: all that show)")
    add_options(parser, "json", "plot")


def main(args: argparse.Namespace) -> None:
    """Print the peaks, and the chance of misreading an image."""
    calibration, counts = calibrate(args.file, args.column, args.peaks)
    atoms = calibration.atoms(counts)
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
        names = ("offset", "spacing", "misread", "flags", "advice")
        say_json({name: getattr(calibration, name) for name in names} | {"peaks": peaks})
    else:
        row = "{centre:.6g}, width {width:.3g}, {images} images"
        say_report(
            {"data": f"{args.file}: {len(counts)} images"},
            {counted(n, "atom"): row.format(**peak) for n, peak in enumerate(peaks)},
            {
                "offset": f"{calibration.offset:.6g}",
                "spacing": f"{calibration.spacing:.6g}",
                "misread": f"{100 * calibration.misread:.2g}% of images",
            },
            advice=calibration.advice,
        )
    if args.plot:
        with figure(args.plot) as sheet:
            from .. import plot

            plot.photons(calibration, counts, ax=sheet.subplots())
