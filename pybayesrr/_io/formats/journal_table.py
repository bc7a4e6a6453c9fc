"""A journal, read as a table of its shots."""

from ..._base.errors import InputError
from ..arrays import ArrayTable
from ..file import File
from .journal import is_journal, parse_journal


def table(file: File) -> ArrayTable | None:
    """Return the shots of a journal."""
    if not is_journal(file.opening):
        return None
    journal = parse_journal(file.data, file.name)
    record = journal.record
    if not len(record):
        raise InputError(f"{journal.name}: the journal is empty: it holds no shots yet")
    columns = {"time_s": record.times, "atoms": record.atoms, "trials": record.trials}
    shots = ArrayTable(journal.name, columns.items())
    shots.advice = record.advice
    if "depths" in journal.header:
        shots.advice["depths-pooled"] = (
            "Sites of different depths were summed as if they were alike: resume or fit the "
            "journal itself, which allows for each site's depth."
        )
    return shots
