"""Text for a line of a CSV or TSV file, of which no spreadsheet makes a formula."""

import re

SIGNS = "-+=@＋－＝＠"  # that start a formula
# What must not start a cell. A quotation mark would make one cell of the lines that follow.
_UNSAFE = rf"""(?='*(?:"|[\s"]*[{SIGNS}]))"""


def defused(text: str) -> str:
    """Put an apostrophe at the start of each later cell that needs one."""
    return re.sub(rf"([,;\t]){_UNSAFE}", r"\1'", text)


def restored(text: str) -> str:
    """Undo `defused`."""
    return re.sub(rf"([,;\t])'{_UNSAFE}", r"\1", text)
