"""From a journal back to the protocol that wrote it."""

from __future__ import annotations

from typing import Any

from .._base.checks import one_of
from .._base.errors import InputError
from .._data.record import record_of
from .._inference.model_json import model_from_json
from .._io.formats.journal import Journal
from .._physics.function import Function
from .array import TweezerArray
from .journal.writer import Writer
from .protocol import Path, Protocol
from .standard import Adaptive, APriori, Schedule
from .tuner import Tuner

_PROTOCOLS: dict[str, Any] = {
    kind.__name__: kind for kind in (Schedule, APriori, Adaptive, TweezerArray, Tuner)
}
_SETTINGS = ("times", "sites", "depths", "explore", "knobs", "seed")


def resume(path: Path, *, recapture: Function | None = None, sync: bool | None = None) -> Any:
    """Continue the run that was made with ``journal=path``, as it stood.

    A last line that a crash cut short is left out, and the flag "torn-line" says so.

    Parameters
    ----------
    path : path
    recapture : callable, optional
        Your own recapture function, if the run used one. A file cannot hold it.
    sync : bool, optional
        Whether `tell` waits for the disk. By default, as the run was started.

    Returns
    -------
    Schedule, APriori, Adaptive, TweezerArray or Tuner
        It goes on writing to the same journal.

    Examples
    --------
    >>> import tempfile
    >>> import pybayesrr as rr
    >>> trap = rr.Trap("Rb87", depth="1 mK", waist="1 um")
    >>> model = rr.Model(trap, loading=rr.SingleAtom())
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     with rr.Adaptive(model, journal=f"{folder}/run.journal") as run:
    ...         run.tell(run.ask(), 1)
    ...     with rr.resume(f"{folder}/run.journal") as run:
    ...         len(run.record)
    1
    """
    writer = Writer.reopen(path)
    try:
        journal = writer.read()
        protocol = restore(journal, recapture, writer)
        writer.continue_after(journal, sync)
    except BaseException:
        writer.close()
        raise
    return protocol


def restore(
    journal: Journal, recapture: Function | None = None, writer: Writer | None = None
) -> Protocol | Tuner:
    """Return the protocol that a journal describes. Without a writer, it adds nothing to it."""
    header = journal.header
    try:
        kind = _PROTOCOLS[one_of(header["protocol"], _PROTOCOLS, "the protocol")]
        settings = {key: header[key] for key in _SETTINGS if key in header}
        state = {"model": model_from_json(header, recapture), "settings": settings}
        protocol: Protocol | Tuner = object.__new__(kind)
        state |= {"record": record_of(journal.shots), "stretches": journal.stretches}
        protocol.__setstate__(state | {"spots": journal.spots, "journal": writer})
    except InputError as error:
        raise InputError(f"{journal.name}: {error}") from None
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{journal.name}: the journal's header is damaged ({error!r})") from error
    return protocol
