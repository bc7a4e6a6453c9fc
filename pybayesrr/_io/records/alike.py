"""Small tables of text with one heading, as an archive has by the thousand, read as one.

Settling a table's layout and roles costs far more than its few rows do. So their rows are put under
one heading, go through the usual steps together, and are cut apart again. That must give just what
each would give alone. So a table is only vouched for if none of the checks that look at a whole
table could have anything to say of it, and any other is left to be read on its own.
"""

import io
import re
from collections.abc import Sequence
from contextlib import ExitStack

import numpy as np

from ..._base.checks import Floats, Ints, Mask
from ..._base.errors import InputError
from ..._data.record import Record, record_of, shots_of
from ..._data.shots import Shots
from ..formats import open_stream
from ..request import Request
from ..tables.table import Table
from .scales import SHORTEST, SHOWN_AS_PERCENT
from .scan import Scan
from .tidy import may_end_with_sums
from .trends import FEWEST_TO_ALTERNATE, may_rise
from .unused import are_idle

_HEAD = re.compile(rb"(?:\xef\xbb\xbf)?(?:#[^\n]*\n)*(?:#|[A-Za-z])[^\n]*\n(?=[0-9])").match
_NUMBERS = b"0123456789.eE+- \n"
_OPTIONS = {"columns", "time_unit", "trials"}  # which treat every row alike
_ROLES = {"time", "atoms", "lost", "fraction", "loss", "trials"}
_FEWEST = 8  # tables, for which it pays to try


def read_alike(texts: Sequence[bytes | None], request: Request) -> list[Record | None]:
    """Return what `read` gives for the content of each file, or None if `read` must see to it."""
    records: list[Record | None] = [None] * len(texts)
    if request.keys() - _OPTIONS:
        return records
    kinds: dict[bytes, dict[int, bytes]] = {}
    for place, text in enumerate(texts):
        if text and (head := _HEAD(text := text.replace(b"\r\n", b"\n"))):
            # A comma that may be decimal depends on the other cells of its own file.
            separator = b"," if b"," in head[0][head[0].rfind(b"\n", 0, -1) + 1 :] else b"\t"
            if not (body := text[head.end() :].rstrip()).translate(None, _NUMBERS + separator):
                kinds.setdefault(head[0], {})[place] = body
    for heading, bodies in kinds.items():
        found = _read(heading, list(bodies.values()), request)
        for place, record in zip(bodies, found, strict=True):
            records[place] = record
    return records


def _read(heading: bytes, bodies: list[bytes], request: Request) -> Sequence[Record | None]:
    if len(bodies) < _FEWEST:
        return [None] * len(bodies)
    ends = np.cumsum([body.count(b"\n") + 1 for body in bodies])
    try:
        with ExitStack() as files:
            table = open_stream(io.BytesIO(heading + b"\n".join(bodies)), files)
            if not _is_plain(table):
                return [None] * len(bodies)
            scan = Scan(table, request)
            picks = scan.rows.roles.values()
            if (
                scan.sites
                or scan.rows.roles.keys() - _ROLES
                or any(p.part or p.sites for p in picks)
            ):
                return [None] * len(bodies)
            shots = shots_of(scan.record(judged=False))
            if not shots.advice and len(shots.times) == ends[-1]:
                starts = np.r_[0, ends[:-1]]
                return _cut(shots, starts, ends, _in_doubt(scan, shots, starts, request))
    except InputError:
        pass
    half = len(bodies) // 2  # one of them has a fault
    return [*_read(heading, bodies[:half], request), *_read(heading, bodies[half:], request)]


def _is_plain(table: Table) -> bool:
    return table.flat and table.decimal == "." and all(table.names) and not table.stored


def _in_doubt(scan: Scan, shots: Shots, starts: Ints, request: Request) -> Mask:
    """Mark the tables of which some check on a whole table might say something."""
    rows, times = scan.rows, shots.times
    atoms, trials = shots.atoms[:, 0], shots.trials[:, 0]
    lengths = np.diff(starts, append=len(times))

    def highest(values: Floats) -> Floats:
        return np.maximum.reduceat(values, starts)

    doubts = (
        (lengths < 3) | (highest(times) < 2 * SHORTEST) | may_rise(times, atoms, trials, starts)
    )
    doubts |= may_end_with_sums(rows, starts)
    if rows.outcome == "fraction":
        doubts |= highest(rows["fraction"]) <= SHOWN_AS_PERCENT
    has_trials = bool(rows.roles.keys() & {"trials", "lost"}) or "trials" in request
    if not has_trials:
        doubts |= lengths >= FEWEST_TO_ALTERNATE
    return doubts | ~are_idle(rows, scan.unused, trials if has_trials else None, starts)


def _cut(shots: Shots, starts: Ints, ends: Ints, doubts: Mask) -> list[Record | None]:
    times, atoms, trials, origin = shots.times, shots.atoms, shots.trials, shots.origin
    return [
        None if doubt else record_of(Shots(times[a:b], atoms[a:b], trials[a:b], origin=origin))
        for a, b, doubt in zip(starts.tolist(), ends.tolist(), doubts.tolist(), strict=True)
    ]
