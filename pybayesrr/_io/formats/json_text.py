"""JSON and JSON Lines: lists under names, or an object for each row."""

import json
import re
from typing import Any

from ..._base.errors import InputError
from ..._base.findings import Finding
from ..tables.names import usual_role
from ..tables.table import Table
from ..tables.trees import MAX_DEPTH, from_tree
from .file import File
from .text import plain_utf8

_SPACE = re.compile(r"[\s,]*")
_MAY_BE_COMMENT = r"#|/[/*]|```"
_STRING_OR_COMMENT = r'"[^"\\\n]*(?:\\.[^"\\\n]*)*"?|(?:#|//|```).*|/\*(?s:.*?)(?:\*/|\Z)'


def table(file: File) -> Table | None:
    """Return the table in one document, or in one for each row."""
    text = plain_utf8(file.data, file.name).decode().rstrip()
    if re.search(_MAY_BE_COMMENT, text):
        text = re.sub(_STRING_OR_COMMENT, _uncommented, text).rstrip()
    decode = json.JSONDecoder(object_pairs_hook=_without_repeats).raw_decode
    documents, at, torn = [], len(text) - len(text.lstrip()), False
    try:
        while at < len(text):
            document, end = decode(text, at)
            if not isinstance(document, dict | list):
                return None  # a table below a line of settings
            documents.append(document)
            at = _SPACE.match(text, end).end()  # type: ignore[union-attr]
    except KeyError as error:
        raise InputError(f"{file.name}: two values have the name {error}: rename one") from None
    except RecursionError:
        raise InputError(f"{file.name}: it is nested more than {MAX_DEPTH} deep") from None
    except json.JSONDecodeError as error:
        torn = len(documents) > 1 and text[at] in "[{" and "\n" not in text[at:]
        last = text[text.rfind("\n") + 1 :].strip()
        if not re.match(r"""\s*(\{\s*["']|\[\s*[-\d\[{"])""", text[at : at + 999]) or (
            not documents
            and not re.search(r'[]\[{}:"]', last)
            and not text[at + 1 : error.pos].strip()
        ):
            return None  # a title in brackets
        if not torn:
            raise InputError(
                f"{file.name}, line {error.lineno}: it is not valid JSON: {error.msg.lower()}"
            ) from None
    if not documents:
        return None
    found = from_tree(
        _unwrapped(documents[0] if len(documents) == 1 else _rows(documents), 0), file.name
    )
    if torn:
        found.advice["missing-rows"] = Finding("missing-rows/last-line")
    return found


def _uncommented(found: re.Match[str]) -> str:
    """Return a string as it is, and of a comment only the line ends."""
    return found[0] if found[0].startswith('"') else "\n" * found[0].count("\n")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Raise `KeyError` where data has the name of other data, of which JSON keeps only the last."""
    found = dict(pairs)
    for key, value in pairs if len(found) < len(pairs) else ():
        if value != found[key] and (isinstance(value, list | dict) or usual_role(key)):
            raise KeyError(key)
    return found


def _rows(documents: list[Any]) -> list[Any]:
    """Leave out lines of settings, which share few names with the rows."""
    usual = documents[len(documents) // 2]
    if not isinstance(usual, dict):
        return documents
    ends = (0, len(documents) - 1)
    return [
        row
        for k, row in enumerate(documents)
        if k not in ends or not isinstance(row, dict) or 2 * len(row.keys() & usual) >= len(row)
    ]


def _unwrapped(node: Any, depth: int) -> Any:
    """Undo the forms "split" and "table" of pandas."""
    if not isinstance(node, dict) or not node or depth > MAX_DEPTH:
        return node
    names: Any = node.get("columns")
    rows: Any = node.get("data")
    is_split = isinstance(names, list) and isinstance(rows, list)
    if is_split and all(isinstance(row, list) and len(row) == len(names) for row in rows):
        return [list(map(str, names)), *rows]
    return {key: _unwrapped(child, depth + 1) for key, child in node.items() if key != "schema"}
