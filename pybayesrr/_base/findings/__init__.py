"""What is doubtful about a result.

`catalogue` lists the flags. Code that raises one makes a `Finding`, whose words are in the `WORDS`
of one of this package's other modules. No code reads a sentence: it asks for a flag or a fact.
"""

from .bits import BIT, Bits, bits_of, bits_where, flags_of, flags_of_each, raising
from .catalogue import FLAGS
from .finding import Finding, Words
from .flagged import Advice, Findings, Flagged, by_flag, causes, findings_of, ranked, worded

__all__ = [
    "BIT",
    "FLAGS",
    "Advice",
    "Bits",
    "Finding",
    "Findings",
    "Flagged",
    "Words",
    "bits_of",
    "bits_where",
    "by_flag",
    "causes",
    "findings_of",
    "flags_of",
    "flags_of_each",
    "raising",
    "ranked",
    "worded",
]
