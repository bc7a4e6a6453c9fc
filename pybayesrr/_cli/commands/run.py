"""Drive an experiment: print a release time, read the count, and repeat."""

import argparse
import io
import itertools
import os
import re
import sys

from ..._base.checks import as_integer
from ..._base.errors import InputError
from ..._base.formatting import show
from ..._imaging.calibration import PhotonCalibration
from ..._inference import display
from ..._inference.estimate import Estimate
from ..._inference.loading import SingleAtom
from ..._inference.model import Model
from ..._io.formats.journal import read_journal
from ..._protocols.protocol import Protocol
from ..._protocols.resume import resume
from ..._protocols.standard import Schedule
from ..build import make_model
from ..console import one_line, say, spell
from ..data import calibrate
from ..numbers import NUMBER
from ..options import PROTOCOLS, add_options, exploration, make_protocol, release_times
from ..output import describe_model, plot_result, say_report
from ..settings import Settings, add_settings, gather

_COUNTS = re.compile(rf"\s*({NUMBER})(?:\s+({NUMBER}))?\s*")
_LONGEST_LINE = 200


class Program:
    """The line protocol, for a program on a pipe. Programs depend on every word of it."""

    def __init__(self, calibration: PhotonCalibration | None) -> None:
        self.calibration = calibration

    def take(self, run: Protocol, time: float, line: str) -> None:
        """Tell the run what a line says."""
        if len(line) > _LONGEST_LINE or not (match := _COUNTS.fullmatch(line)):
            forms = "PHOTONS, PHOTONS BEFORE" if self.calibration else "ATOMS, ATOMS TRIALS"
            raise InputError(f"expected {forms} or stop, not {line.strip()!r:.60}")
        if self.calibration is None:
            run.tell(time, float(match[1]), float(match[2] or 1))  # type: ignore[arg-type]
        else:
            before = None if match[2] is None else float(match[2])
            run.tell_photons(time, float(match[1]), self.calibration, before)

    def greet(self, run: Protocol) -> None:
        """Open the conversation."""

    def ask(self, run: Protocol, time: float) -> None:
        """Ask for a shot."""
        say(f"time {time!r}")

    def refuse(self, error: InputError) -> None:
        """Say why a line was not taken."""
        say(spell(f"error {one_line(error)}", "ascii"))

    def finish(self, result: Estimate) -> None:
        """Give the result."""
        say(f"estimate {result.temperature!r} {result.error!r} {','.join(result.flags) or 'none'}")


class Person(Program):
    """The same conversation, for a person at a terminal."""

    def greet(self, run: Protocol) -> None:
        """Say what is assumed, and what to type."""
        say_report(describe_model(run.model), advice=run.record.advice)
        wanted = "the atoms counted, and then the trials if not 1"
        if self.calibration is not None:
            wanted = "the photons counted after the release"
            if isinstance(run.model.loading, SingleAtom):
                wanted += ", and then any before it"
        say(f"\nType {wanted}. Type 'stop' to finish.\n")

    def ask(self, run: Protocol, time: float) -> None:
        """Prompt for a shot, beside the estimate so far."""
        shots = len(run.record)
        so_far = display.reading(run.estimate().to_dict()) if shots else ""
        say(f"{so_far:18}shot {shots + 1}, release for {show(time, 's')}: ", end="")

    def refuse(self, error: InputError) -> None:
        """Say why a line was not taken."""
        say(f"Not taken: {error}")

    def finish(self, result: Estimate) -> None:
        """Give the result."""
        say("")
        say_report(display.rows(result.to_dict()), advice=result.advice)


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
    add_settings(parser, "protocol", data=("calibration-column",))


def main(args: argparse.Namespace) -> None:
    """Take shots until there are enough, the input ends, or it says stop."""
    most = sys.maxsize if args.shots is None else as_integer(args.shots, "--shots")
    if args.precision is not None and not 0 < args.precision < 1:
        raise InputError(f"--precision must be below 1, as in 0.05 or 5%, not {args.precision:g}")
    if isinstance(sys.stdin, io.TextIOWrapper):
        sys.stdin.reconfigure(encoding="utf-8-sig", errors="replace")
    kind = Person if sys.stdin.isatty() and sys.stdout.isatty() else Program

    run, calibration = _start(args)
    with run:
        partner = kind(calibration)
        times = iter(run.ask, None) if args.precision is None else run.until(args.precision)
        partner.greet(run)
        try:
            for time in itertools.islice(times, max(most - len(run.record), 0)):
                if not _take_shot(run, time, partner):
                    break
        finally:  # after Ctrl-C or a full disk too
            result = run.estimate()
            partner.finish(result)
    if args.plot:
        plot_result(args.plot, run.model, run.record, result, live=True)


def _take_shot(run: Protocol, time: float, partner: Program) -> bool:
    """Ask until a line is taken. Return whether to go on."""
    while True:
        partner.ask(run, time)
        line = sys.stdin.readline()
        if not line or line.strip().lower() == "stop":
            return False
        try:
            partner.take(run, time, line)
            return True
        except InputError as error:
            partner.refuse(error)


def _start(args: argparse.Namespace) -> tuple[Protocol, PhotonCalibration | None]:
    settings = gather(args)
    if args.journal is None and (args.resume or args.sync):
        raise InputError("--resume and --sync need --journal")
    if not args.resume:
        # Were it resumed unasked, yesterday's shots would count towards today's temperature.
        if args.journal is not None and os.path.lexists(args.journal):
            raise InputError(f"{args.journal} exists: choose another name, or give --resume")
        model = make_model(settings)
        calibration = _calibration(args, settings, model)
        journal = {"journal": args.journal, "sync": args.sync}
        return make_protocol(args, model, exploration(settings), **journal), calibration
    run = resume(args.journal, sync=args.sync or None)
    try:
        calibration = _calibration(args, settings, run.model) or run.record.calibration
        _check_unchanged(run, args, settings, calibration)
    except BaseException:
        run.close()
        raise
    return run, calibration


def _calibration(
    args: argparse.Namespace, settings: Settings, model: Model
) -> PhotonCalibration | None:
    # Only the flag counts: programs that send atoms share their TOML file with fit.
    if args.calibration is None:
        if vars(args)["calibration-column"] is not None:
            raise InputError("--calibration-column needs --calibration")
        return None
    peaks = 2 if isinstance(model.loading, SingleAtom) else None
    return calibrate(args.calibration, settings.get("calibration-column"), peaks)[0]


def _check_unchanged(
    run: Protocol,
    args: argparse.Namespace,
    settings: Settings,
    calibration: PhotonCalibration | None,
) -> None:
    if type(run) not in PROTOCOLS.values():
        raise InputError(f"{args.journal}: resume an array of tweezers from Python")
    changes = {
        "another model": make_model(settings, run.model) != make_model({}, run.model),
        "another protocol": args.protocol and PROTOCOLS[args.protocol] is not type(run),
        "other times": release_times(args) not in (None, run.times.tolist()),
        "another share of exploration": "explore" in settings
        and (args.explore is not None or not isinstance(run, Schedule))
        and exploration(settings) != read_journal(args.journal).header.get("explore", 0),
        "another calibration": run.record.calibration not in (None, calibration),
    }
    for change, found in changes.items():
        if found:
            raise InputError(
                f"{args.journal} was started with {change}: give only --journal and --resume to "
                "continue it as it was"
            )
