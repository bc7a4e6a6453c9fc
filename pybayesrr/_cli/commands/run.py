"""Drive an experiment: print a release time, read the count, and repeat."""

import argparse
import io
import itertools
import os
import re
import sys
from typing import Any, NamedTuple

import numpy as np

from ..._base.checks import as_integer
from ..._base.errors import InputError, one_line
from ..._base.formatting import show
from ..._imaging.readout import Calibrations, as_readout
from ..._inference import display
from ..._inference.estimate import Estimate
from ..._inference.loading import SingleAtom
from ..._inference.model import Model
from ..._inference.surface.minimum import Minimum, blocks_of
from ..._io.formats.journal import read_journal
from ..._protocols.protocol import Protocol
from ..._protocols.resume import resume
from ..._protocols.standard import Schedule
from ..._protocols.tuner import Tuner
from ..._report.describe import describe_model
from ..build import make_model
from ..console import say, spell
from ..data import calibrate
from ..numbers import NUMBER
from ..options import PROTOCOLS, add_options, array_of, exploration, make_protocol, release_times
from ..output import plot_result, say_report
from ..settings import DATA, Settings, add_settings, gather
from .run_frames import Frames
from .tuning import Tuned, knobs_in, make_tuner, plot_minimum, setting_words

_LONGEST_LINE = 200  # characters for each site


class Given(NamedTuple):
    """The calibrations of the photon counts that lines give. Without any, the run makes its own."""

    calibration: Calibrations | None = None
    before: Calibrations | None = None


class Program:
    """The line protocol, for a program on a pipe. Programs depend on every word of it."""

    def __init__(self, images: Given | None, sites: int | None, frames: Frames) -> None:
        self.images, self.sites, self.frames = images, sites, frames

    def take(self, run: Protocol, time: float, line: str) -> None:
        """Tell the run what a line says."""
        words, labels = _words(line)
        if words[:1] == ["frames"]:
            self.frames.tell(run, time, words[1:], labels)
            return
        count = self.sites or 1
        sound = len(" ".join(words)) <= _LONGEST_LINE * count and len(words) in (count, 2 * count)
        if not (sound and all(re.fullmatch(NUMBER, word) for word in words)):
            forms = "PHOTONS, PHOTONS BEFORE" if self.images else "ATOMS, ATOMS TRIALS"
            each = f" (each of {count} sites)" if self.sites else ""
            raise InputError(f"expected {forms}{each} or stop, not {line.strip()!r:.60}")
        numbers = np.array(words, float).reshape(-1, count)
        first, *second = numbers if self.sites else numbers[:, 0].tolist()
        if self.images is None:
            run.tell(time, first, *second, labels=labels or None)
        else:
            after, before = self.images
            run.tell_photons(
                time, first, after, *second, calibration_before=before, labels=labels or None
            )

    def greet(self, run: Protocol) -> None:
        """Open the conversation."""

    def ask(self, run: Protocol | Tuned, time: float) -> None:
        """Ask for a shot."""
        say(f"time {time!r}" + (setting_words(run.setting) if isinstance(run, Tuned) else ""))

    def refuse(self, error: InputError) -> None:
        """Say why a line was not taken."""
        say(spell(f"error {one_line(error)}", "ascii"))

    def finish(self, result: Estimate | Minimum) -> None:
        """Give the result."""
        words = f"{result.temperature!r} {result.error!r} {','.join(result.flags) or 'none'}"
        if isinstance(result, Minimum):
            say(f"minimum {words} {result.excess!r}{setting_words(result.setting)}")
        else:
            say(f"estimate {words}")


class Person(Program):
    """The same conversation, for a person at a terminal."""

    def greet(self, run: Protocol) -> None:
        """Say what is assumed, and what to type."""
        say_report(describe_model(run.model), advice=run.record.advice)
        wanted = "the atoms counted, and then the trials if not 1"
        if self.images is not None:
            wanted = "the photons counted after the release"
            if isinstance(run.model.loading, SingleAtom):
                wanted += ", and then any before it"
        if self.sites:
            wanted += f", each for all {self.sites} sites"
        say(f"\nType {wanted}. Type 'status' for the estimate, or 'stop' to finish.\n")

    def ask(self, run: Protocol | Tuned, time: float) -> None:
        """Prompt for a shot, beside the estimate so far."""
        record = run.record
        shots = len(record)
        if isinstance(run, Tuned):
            where = setting_words(run.setting)
            say(f"shot {shots + 1}, set{where} and release for {show(time, 's')}: ", end="")
            return
        so_far = display.reading(run.estimate().to_dict()) if record.trials.any() else ""
        say(f"{so_far:18}shot {shots + 1}, release for {show(time, 's')}: ", end="")

    def refuse(self, error: InputError) -> None:
        """Say why a line was not taken."""
        say(f"Not taken: {error}")

    def finish(self, result: Estimate | Minimum) -> None:
        """Give the result."""
        say("")
        if isinstance(result, Minimum):
            say_report(*blocks_of(result), advice=result.advice)
            return
        values = result.to_dict()
        say_report(display.rows(values), display.budget(values), advice=result.advice)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's flags."""
    parser.add_argument("--journal", metavar="FILE", help="a new file that keeps every shot")
    parser.add_argument("--resume", action="store_true", help="continue the run in that journal")
    parser.add_argument("--sync", action="store_true", help="wait for the disk after each shot")
    add_options(parser, "shots", "precision", "protocol", "times", "plot")
    parser.add_argument(
        "--calibration",
        metavar="FILE",
        help="photon counts to calibrate with; each line then gives photons, not atoms",
    )
    parser.add_argument(
        "--calibration-before", metavar="FILE", help="the same for the first image, if it differs"
    )
    parser.add_argument(
        "--photons", action="store_true", help="each line gives photons, which the run calibrates"
    )
    parser.add_argument(
        "--site-frames",
        metavar="FILE",
        help="frames in which to find the sites, for lines of frames",
    )
    parser.add_argument("--seed", type=int, metavar="N", help="of a run with --knobs (default: 0)")
    used = {"calibration-column", "calibration-before-column", "site-map", "columns"}
    unused = {*DATA, "filling"} - used
    add_settings(parser, "data", "protocol", "tuner", "array", without=unused)


def main(args: argparse.Namespace) -> None:
    """Take shots until there are enough, the input ends, or it says stop."""
    most = sys.maxsize if args.shots is None else as_integer(args.shots, "--shots")
    if args.precision is not None and not 0 < args.precision < 1:
        raise InputError(f"--precision must be below 1, as in 0.05 or 5%, not {args.precision:g}")
    if isinstance(sys.stdin, io.TextIOWrapper):
        sys.stdin.reconfigure(encoding="utf-8-sig", errors="replace")
    kind = Person if sys.stdin.isatty() and sys.stdout.isatty() else Program

    frames = Frames(args)
    run, images = _start(args, frames.sites)
    with run:
        partner = kind(images, _sites(run), frames)
        times = iter(run.ask, None) if args.precision is None else run.until(args.precision)
        partner.greet(run)
        try:
            for time in itertools.islice(times, max(most - len(run.record), 0)):
                if not _take_shot(run, time, partner):
                    break
        finally:  # after Ctrl-C or a full disk too
            result = run.estimate()
            partner.finish(result)
    if args.plot and isinstance(result, Minimum):
        plot_minimum(args.plot, result)
    elif args.plot:
        plot_result(args.plot, run.model, run.record, result, live=True)


def _take_shot(run: Protocol, time: float, partner: Program) -> bool:
    """Ask until a line is taken. Return whether to go on."""
    while True:
        partner.ask(run, time)
        line = sys.stdin.readline()
        if not line or line.strip().lower() == "stop":
            return False
        try:
            if line.strip().lower() == "status":
                partner.finish(run.estimate())
                continue
            partner.take(run, time, line)
            return True
        except InputError as error:
            partner.refuse(error)


def _words(line: str) -> tuple[list[str], dict[str, float]]:
    """Return a line's words, which double quotes hold together, and its labels, as in hour=3."""
    words, labels = [], {}
    for quoted, plain in re.findall(r'"([^"]*)"|(\S+)', line):
        if label := re.fullmatch(rf"([^=]+)=({NUMBER})", plain):
            labels[label[1]] = float(label[2])
        else:
            words.append(quoted or plain)
    return words, labels


def _start(args: argparse.Namespace, mapped: int | None) -> tuple[Any, Given | None]:
    """Return the run, and how its lines give photon counts. `mapped` sites are in the frames."""
    settings = gather(args)
    if mapped is not None:
        if (sites := array_of(settings)["sites"]) not in (None, mapped):
            raise InputError(f"there are {sites} sites, but the site map has {mapped}")
        settings = settings if sites else settings | {"sites": mapped}
    if args.journal is None and (args.resume or args.sync):
        raise InputError("--resume and --sync need --journal")
    if not args.resume:
        # Were it resumed unasked, yesterday's shots would count towards today's temperature.
        if args.journal is not None and os.path.lexists(args.journal):
            raise InputError(f"{args.journal} exists: choose another name, or give --resume")
        model = make_model(settings)
        sites = array_of(settings)["sites"]
        if sites and args.protocol not in (None, "adaptive"):
            raise InputError("an array is run adaptively: for fixed times, save the shots and fit")
        images = _images(args, settings, model, sites)
        journal = {"journal": args.journal, "sync": args.sync}
        if "knobs" in settings:
            return Tuned(make_tuner(args, model, settings, seed=args.seed or 0, **journal)), images
        if args.seed is not None:
            raise InputError("--seed needs --knobs, since nothing else is chosen at random")
        return make_protocol(args, model, settings, **journal), images
    run = resume(args.journal, sync=args.sync or None)
    try:
        images, last = _images(args, settings, run.model, _sites(run)), _last_images(args.journal)
        _check_unchanged(run, args, settings, [each for each in (images, last) if each])
        run = Tuned(run) if isinstance(run, Tuner) else run
    except BaseException:
        run.close()
        raise
    return run, images or last


def _sites(run: Protocol) -> int | None:
    return len(run.record.sites or ()) or None


def _images(
    args: argparse.Namespace, settings: Settings, model: Model, sites: int | None
) -> Given | None:
    # Only the options count: programs that send atoms share their TOML file with fit.
    peaks, found = 2 if isinstance(model.loading, SingleAtom) else None, []
    for key, path in (
        ("calibration", args.calibration),
        ("calibration-before", args.calibration_before),
    ):
        if path is None and vars(args)[f"{key}-column"] is not None:
            raise InputError(f"--{key}-column needs --{key}")
        found.append(
            None if path is None else calibrate(path, settings.get(f"{key}-column"), peaks)
        )
    after, before = found
    if after is None:
        if before is not None:
            raise InputError("--calibration-before needs --calibration")
        return Given() if args.photons else None
    as_readout(after, sites or 1, before)  # which checks their number before a journal is made
    return Given(after, before)


def _last_images(path: str) -> Given | None:
    """Return what the last photon counts of a journal came with, if it has any."""
    journal = read_journal(path)
    if readout := journal.stretches[-1].readout if journal.stretches else journal.shots.readout:
        after, before = (
            None if own is None else own.calibrations if len(own) > 1 else own.typical
            for own in (readout, readout.before)
        )
        return Given(after, before)
    return Given() if journal.stretches else None


def _check_unchanged(
    run: Protocol, args: argparse.Namespace, settings: Settings, images: list[Given]
) -> None:
    kind, header = PROTOCOLS.get(args.protocol, object), read_journal(args.journal).header
    readouts = [as_readout(after, None, before) for after, before in images if after]
    changes = {
        "another model": make_model(settings, run.model) != make_model({}, run.model),
        "another protocol": not isinstance(run, kind),
        "other sites": array_of(settings)["sites"] not in (None, _sites(run)),
        "other times": release_times(args) not in (None, run.times.tolist()),
        "another share of exploration": "explore" in settings
        and (args.explore is not None or not isinstance(run, Schedule))
        and exploration(settings) != header.get("explore", 0),
        "other knobs": "knobs" in settings and knobs_in(settings) != header.get("knobs"),
        "another seed": args.seed not in (None, header.get("seed")),
        "another calibration": len(readouts) == 2 and readouts[0] != readouts[1],
    }
    for change, found in changes.items():
        if found:
            raise InputError(
                f"{args.journal} was started with {change}: give only --journal and --resume to "
                "continue it as it was"
            )
