"""What a journal makes of a file that something else has saved over it."""

import numpy as np

from ..._base.errors import InputError
from ..._base.files import is_journal
from ..._base.guarded import GuardedFile
from ..._io.formats.journal import parse_journal

_ROUNDING = 0.01  # a spreadsheet saves a time with three digits


class JournalFile(GuardedFile):
    """A journal holds what the run was told, so no edit is ever taken over."""

    noun, writer, items = "journal", "run", "shots"
    remedy = "move it away and tell the shot again, and the journal is written anew"

    def merged(self, found: bytes) -> bytes | None:
        """Restore a damaged journal, or one that has no shot that this one lacks."""
        text = bytes(self.text)
        try:
            theirs = parse_journal(found, self.name).shots
        except InputError:
            return text if is_journal(found) else None
        ours = parse_journal(text, self.name).shots.take(slice(len(theirs.times)))
        same = all(map(np.array_equal, ours.totals, theirs.totals))
        return text if same and np.allclose(ours.times, theirs.times, _ROUNDING, 0) else None
