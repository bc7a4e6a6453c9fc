"""Find the peaks of 0, 1, 2, ... atoms in photon counts or frames, for each site of an array."""

import argparse
import functools
from typing import Any

import numpy as np

from ..._base.blocks import Table
from ..._base.errors import InputError
from ..._base.findings import Finding, Findings, ranked, worded
from ..._base.formatting import json_number
from ..._base.outputs import check_output
from ..._batch.sandbox import read_safely
from ..._imaging.calibration import PhotonCalibration, shape_name, shape_of, thresholds
from ..._imaging.classify import classify, images_advice
from ..._imaging.readout import Readout
from ..._inference.series.display import show_label
from ..._io import read_images
from ..._io.records.counts import CountsRead
from ..._report.describe import counted
from ..data import DATA_SETTINGS, one_source, read_options, readout_of, selection
from ..options import add_options
from ..output import figure, say_json, say_report
from ..settings import Joined, gather

_LISTED = 12  # sites, unless all are asked for
_MOST_PANELS = 16


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's flags."""
    add = parser.add_argument
    add("file", nargs="+", metavar="FILE", help="counts, as images or images × sites; or frames")
    add("--column", metavar="NAME", help="the counts, by name or position from 0")
    add("--before", metavar="NAME", help="the images before the release, if not recognised")
    add("--config", metavar="FILE", help="a TOML file, for its [data]; options override it")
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
    options = _options(args)
    if args.save_site_map is not None:
        check_output(args.save_site_map, "site positions", [args.file, options["site_map"]])
    source, title = one_source(args.file)
    reader = functools.partial(read_images, **options, progress=True)
    groups, fits, results = read_safely(reader, source, terminal=True), {}, {}
    if args.save_site_map is not None:  # first, so that it can be mended if no peaks are found
        if not (frames := next(iter(groups.values())).frames):
            raise InputError("--save-site-map needs frames, and these are photon counts")
        frames[0].write(args.save_site_map)
    for label, found in groups.items():
        name = title if label is None else f"{title}, {args.by} = {show_label(label)}"
        try:
            fits[name] = readout_of(name, found, args.peaks), found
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


def _options(args: argparse.Namespace) -> dict[str, Any]:
    """Return what to read, from the options and any TOML file."""
    settings = gather(args)
    named = read_options({"columns": settings.get("columns")})["columns"] or {}
    options = {key: vars(args)[key] for key in ("column", "frames", "before", "by", "sites")}
    if options["column"] is None and options["frames"] is None:
        options |= {"column": named.get("photons"), "frames": named.get("frames")}
        options["before"] = args.before or named.get("photons_before", named.get("frames_before"))
    site_map = args.site_map or settings.get("site-map")
    before = True if options["before"] is None else options["before"]
    return options | selection(settings) | {"site_map": site_map, "before": before}


def _images(readout: Readout, found: CountsRead) -> list[tuple[Readout, Any]]:
    """Return the readout and the counts of each kind of image, without the neighbours' light."""
    counts = (c if c is None else c.reshape(len(c), -1) for c in (found.counts, found.before))
    readout, after, before = readout.unmixed(*counts)
    images = [(Readout(readout.columns), after), (readout.first, before)]
    return images[: 1 + (before is not None)]


def _result(readout: Readout, found: CountsRead) -> dict[str, Any]:
    """Return what was fitted, ready for JSON. An array's peaks are those of a typical site."""
    advice, wild = Findings(found.advice), 0
    results: list[dict[str, Any]] = []
    labels = found.sites.labels if found.sites else ()
    for own, counts in _images(readout, found):
        seen = classify(own, np.zeros(len(counts)), counts, None)
        advice |= images_advice(own, seen._replace(bad=seen.bad & False), None, labels)
        wild += int(np.count_nonzero(seen.bad & ~own.unusable))
        each = own.calibrations * (len(labels) // len(own))
        sites = [
            {"site": label, **_peaks(one, atoms[tried > 0]), "flags": one.flags}
            for label, one, atoms, tried in zip(
                labels, each, seen.atoms.T, seen.trials.T, strict=False
            )
        ]
        typical = _peaks(own.calibration(readout.typical_site), seen.atoms[seen.trials > 0])
        images = int(np.count_nonzero(~np.isnan(counts)))
        results.append(typical | {"misread": own.misread, "images": images, "sites": sites or None})
    if wild:
        images = sum(result["images"] for result in results)
        left_out = Finding("bad-images/wild-counts", count=wild, of=images)
        advice["bad-images"] = left_out.along_with(advice.get("bad-images"))
    advice |= readout.advice
    return results[0] | {
        "before": results[1] | {"alike": readout.before is None} if results[1:] else None,
        "crosstalk": _crosstalk(readout),
        "flags": ranked(advice),
        "advice": worded(advice),
        "column": found.column,
        "positions": found.frames and found.frames[0].positions.tolist(),
    }


def _crosstalk(readout: Readout) -> dict[str, float] | None:
    """Return the shares of an atom's light that reach a typical site."""
    if (crosstalk := readout.columns.crosstalk) is None:
        return None
    shares = crosstalk.shares[~readout.unusable]
    near = shares[shares > shares.max(axis=1, initial=0, keepdims=True) / 2]
    return {
        "nearest": float(np.median(near)) if near.size else 0.0,
        "total": float(np.median(crosstalk.total[~readout.unusable])),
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
        "lost": float(shape_of(calibration).lost),
        "thresholds": thresholds(calibration, len(peaks) - 1).tolist(),
    }


def _say(name: str, result: dict[str, Any], every_site: bool, gap: bool) -> None:
    if gap:
        say_report()
    if "problem" in result:
        say_report({"left out": result["problem"]})
        return
    sites, before, leak = result["sites"] or [], result["before"], result["crosstalk"]
    data = {"data": f"{name}: {result['images']} images", "column": result["column"]}
    if sites:
        data["data"] = f"{name}: {result['images']} counts of {len(sites)} sites"
        data["sites"] = _differences(sites)
        data["crosstalk"] = "none seen"
    if leak:
        nearest = f"{leak['nearest']:.1%} of each nearest neighbour's light, and " * (
            leak["nearest"] > 0
        )
        data["crosstalk"] = f"{nearest}{leak['total']:.1%} of an atom's in all, taken out"
    peaks: list[Any] = _rows(result)
    if before:
        data["images"] = (
            "alike before and after the release"
            if before["alike"]
            else "unlike, so each has its own peaks"
        )
        first, second = ({**rows[0], **rows[1]} for rows in (_rows(before), peaks))
        rows = [[label, first.get(label, ""), value] for label, value in second.items()]
        peaks = [Table(["", "before the release", "after it"], rows)]
    listed = every_site or 0 < len(sites) <= _LISTED
    say_report(data, *peaks, _table(sites) if listed else "", advice=result["advice"])


def _rows(image: dict[str, Any]) -> list[dict[str, str]]:
    """Return the lines on the peaks of one kind of image, and those on what follows from them."""
    row, borders = "{centre:.6g}, width {width:.3g}, {images} images", image["thresholds"]
    return [
        {counted(peak["atoms"], "atom"): row.format(**peak) for peak in image["peaks"]},
        {
            "shape": image["shape"],
            "offset": f"{image['offset']:.6g}",
            "spacing": f"{image['spacing']:.6g}",
            "thresholds" if len(borders) > 1 else "threshold": _numbers(borders),
            "misread": f"{_percent(image['misread'])} of images",
            "loss": f"{image['lost']:.1%} of atoms during the image"
            if image["lost"]
            else "none seen",
        },
    ]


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


def _table(sites: list[dict[str, Any]]) -> Table:
    lines = []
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
    return Table(["site", "offset", "spacing", "threshold", "with atoms", "misread"], lines)


def _plot(path: str, fits: dict[str, tuple[Readout, CountsRead]]) -> None:
    """Draw any frame, the histograms of each kind of image in each group, and any crosstalk."""
    readout, first = next(iter(fits.values()))
    shown: list[tuple[Any, ...]] = []
    for name, (own, found) in fits.items():
        kinds = ["after the release", "before the release"] if found.before is not None else [""]
        for kind, image in reversed(list(zip(kinds, _images(own, found), strict=True))):
            group = name.rpartition(", ")[2] if len(fits) > 1 else ""
            shown.append((", ".join(filter(None, [group, kind])), *image, found.sites))
    shown, crosstalk = shown[:_MOST_PANELS], readout.columns.crosstalk
    panels = len(shown) + bool(first.frames) + bool(crosstalk)
    columns = panels if panels < 4 else int(np.ceil(panels**0.5))
    rows, (width, height) = -(-panels // columns), (7, 6) if first.sites else (6.4, 4.4)
    with figure(path, (width * columns, height * rows)) as sheet:
        from ... import plot
        from ..._report.pictures import weighed
        from ...plot._frame import draw_frame
        from ...plot._site_photons import draw_crosstalk, draw_sites

        places = (sheet.add_subplot(rows, columns, place + 1) for place in range(panels))
        if first.frames:
            draw_frame(*first.frames, next(places))
        for title, own, counts, sites in shown:
            axes, own = next(places), weighed(own, counts)
            if sites:
                each = own.calibrations * (len(sites.labels) // len(own))
                draw_sites(axes, each, counts, sites.labels, sites.positions)
            else:
                plot.photons(own.typical, counts[~np.isnan(counts)], ax=axes)
            if title:
                axes.set_title(
                    f"{title}\n{axes.get_title()}".strip(), size="medium", parse_math=False
                )
        if crosstalk and first.sites:
            draw_crosstalk(next(places), crosstalk, first.sites.labels)
