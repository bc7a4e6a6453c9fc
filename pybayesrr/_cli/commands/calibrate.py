"""Find the peaks of 0, 1, 2, ... atoms in photon counts or frames, for each site of an array."""

import argparse
import functools
from typing import Any

import numpy as np

from ..._base.errors import InputError
from ..._base.findings import Finding, Findings, ranked, worded
from ..._base.formatting import json_number, text_table
from ..._base.outputs import check_output
from ..._batch.sandbox import read_safely
from ..._imaging.calibration import PhotonCalibration, shape_name, thresholds
from ..._imaging.classify import classify, images_advice
from ..._imaging.readout import as_readout
from ..._inference.series.display import show_label
from ..._io import read_images
from ..._io.records.counts import CountsRead
from ..data import DATA_SETTINGS, fit_counts, one_source, selection
from ..options import add_options
from ..output import counted, figure, say_json, say_report
from ..settings import Joined

_LISTED = 12  # sites, unless all are asked for
_MOST_PANELS = 16


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's flags."""
    add = parser.add_argument
    add("file", nargs="+", metavar="FILE", help="counts, as images or images × sites; or frames")
    add("--column", metavar="NAME", help="the counts, by name or position from 0")
    add("--peaks", type=int, metavar="N", help="how many (default: all that show)")
    add("--frames", metavar="NAME", help="the camera frames, if they are not recognised")
    add("--sites", type=int, metavar="N", help="how many the frames must show")
    add("--site-map", metavar="FILE", help=DATA_SETTINGS["site-map"][1])
    add("--save-site-map", metavar="FILE", help="write the sites' positions, as plain text")
    for key in ("where", "exclude"):
        add(f"--{key}", action=Joined, metavar=DATA_SETTINGS[key][0], help=DATA_SETTINGS[key][1])
    add("--by", action=Joined, metavar="COLUMN", help="calibrate each value apart; site lists all")
    add_options(parser, "json", "plot")


def main(args: argparse.Namespace) -> None:
    """Print the peaks, and the chance of misreading an image."""
    if args.save_site_map is not None:
        check_output(args.save_site_map, "site positions", [args.file, args.site_map])
    source, title = one_source(args.file)
    options = {key: vars(args)[key] for key in ("column", "frames", "by", "site_map", "sites")}
    reader = functools.partial(read_images, **options, **selection(vars(args)), progress=True)
    groups, fits, results = read_safely(reader, source, terminal=True), {}, {}
    if args.save_site_map is not None:  # first, so that it can be mended if no peaks are found
        if not (frames := next(iter(groups.values())).frames):
            raise InputError("--save-site-map needs frames, and these are photon counts")
        frames[0].write(args.save_site_map)
    for label, found in groups.items():
        name = title if label is None else f"{title}, {args.by} = {show_label(label)}"
        try:
            fits[name] = fit_counts(name, found.counts, args.peaks), found
            results[name] = {"label": label, **_result(*fits[name])}
        except InputError as error:
            if len(groups) == 1:
                raise
            results[name] = {"label": label, "problem": str(error)}
    if not fits:
        raise InputError(next(iter(results.values()))["problem"])

    if args.json:
        say_json(results[title] if None in groups else {"groups": list(results.values())})
    else:
        every_site = "site" in (args.by or "").split(",")
        for name, result in results.items():
            _say(name, result, every_site, gap=name != next(iter(results)))
    if args.plot:
        _plot(args.plot, fits)


def _result(calibrations: tuple[PhotonCalibration, ...], found: CountsRead) -> dict[str, Any]:
    """Return what was fitted, ready for JSON. An array's peaks are those of a typical site."""
    readout, advice = as_readout(calibrations), Findings(found.advice)
    seen = classify(readout, np.zeros(len(found.counts)), found.counts, None)
    images = np.count_nonzero(~np.isnan(found.counts))
    labels = found.sites.labels if found.sites else ()
    advice |= images_advice(readout, seen._replace(bad=seen.bad & False), None, labels)
    if wild := np.count_nonzero(seen.bad & ~readout.unusable):
        left_out = Finding("bad-images/wild-counts", count=int(wild), of=int(images))
        advice["bad-images"] = left_out.along_with(advice.get("bad-images"))
    advice |= readout.advice
    result = _peaks(readout.typical, seen.atoms[seen.trials > 0]) | {"misread": readout.misread}
    sites = [
        {"site": label, **_peaks(own, atoms[tried > 0]), "flags": own.flags}
        for label, own, atoms, tried in zip(
            labels, calibrations, seen.atoms.T, seen.trials.T, strict=bool(labels)
        )
    ]
    return result | {
        "flags": ranked(advice),
        "advice": worded(advice),
        "column": found.column,
        "images": int(images),
        "sites": sites or None,
        "positions": found.frames and found.frames[0].positions.tolist(),
    }


def _peaks(calibration: PhotonCalibration, atoms: Any) -> dict[str, Any]:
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
    return {
        "offset": calibration.offset,
        "spacing": calibration.spacing,
        "misread": json_number(calibration.misread),
        "peaks": peaks,
        "shape": shape_name(calibration),
        "thresholds": thresholds(calibration, len(peaks) - 1).tolist(),
    }


def _say(name: str, result: dict[str, Any], every_site: bool, gap: bool) -> None:
    if gap:
        say_report()
    if "problem" in result:
        say_report({"left out": result["problem"]})
        return
    sites, borders = result["sites"] or [], result["thresholds"]
    data = {"data": f"{name}: {result['images']} images", "column": result["column"]}
    if sites:
        data["data"] = f"{name}: {result['images']} counts of {len(sites)} sites"
        data["sites"] = _differences(sites)
    row = "{centre:.6g}, width {width:.3g}, {images} images"
    say_report(
        data,
        {counted(peak["atoms"], "atom"): row.format(**peak) for peak in result["peaks"]},
        {
            "shape": result["shape"],
            "offset": f"{result['offset']:.6g}",
            "spacing": f"{result['spacing']:.6g}",
            "thresholds" if len(borders) > 1 else "threshold": _numbers(borders),
            "misread": f"{_percent(result['misread'])} of images",
        },
        _table(sites) if every_site or 0 < len(sites) <= _LISTED else "",
        advice=result["advice"],
    )


def _percent(share: float) -> str:
    return f"{100 * share:.2g}%" if share >= 1e-6 else "under 0.0001%"


def _numbers(values: list[float]) -> str:
    return ", ".join(f"{value:.6g}" for value in values)


def _differences(sites: list[dict[str, Any]]) -> str:
    usable = [site for site in sites if "bad-site" not in site["flags"]]
    offsets, spacings = ([site[key] for site in usable] for key in ("offset", "spacing"))
    if len(set(offsets)) == 1 and len(usable) == len(sites):
        return "alike, so they share one calibration"
    return (
        f"offsets {min(offsets):.4g} to {max(offsets):.4g}, spacings {min(spacings):.4g} to "
        f"{max(spacings):.4g}; a typical one follows"
    )


def _table(sites: list[dict[str, Any]]) -> str:
    lines = [["site", "offset", "spacing", "threshold", "with atoms", "misread"]]
    for site in sites:
        images = [peak["images"] for peak in site["peaks"]]
        cells = [
            *(_numbers([site[key]]) for key in ("offset", "spacing")),
            _numbers(site["thresholds"][:1]),
            f"{1 - images[0] / max(sum(images), 1):.0%}",
            _percent(site["misread"]),
        ]
        bad = "bad-site" in site["flags"]
        lines.append([show_label(site["site"]), *(["left out"] if bad else cells)])
    return text_table(lines) if sites else ""


def _plot(path: str, fits: dict[str, tuple[tuple[PhotonCalibration, ...], CountsRead]]) -> None:
    shown = list(fits.items())[:_MOST_PANELS]
    first = shown[0][1][1]
    panels = len(shown) + bool(first.frames)
    columns = int(np.ceil(panels**0.5))
    rows, (width, height) = -(-panels // columns), (8, 6) if first.sites else (6.4, 4.4)
    with figure(path, (width * columns, height * rows)) as sheet:
        from ... import plot
        from ...plot._frame import draw_frame

        if first.frames:
            draw_frame(*first.frames, sheet.add_subplot(rows, columns, 1))
        for place, (name, (calibrations, found)) in enumerate(shown, 1 + bool(first.frames)):
            axes = sheet.add_subplot(rows, columns, place)
            if found.sites:
                plot.photons(calibrations, found.counts, ax=axes, labels=found.sites.labels)
            else:
                plot.photons(calibrations[0], found.counts, ax=axes)
            if len(shown) > 1:
                axes.set_title(name.rpartition(", ")[2], parse_math=False)
