"""Show all that a file holds, and the roles that its columns would be given."""

import argparse
import functools
import textwrap
from typing import Any

from ..._base.blocks import aligned
from ..._batch.sandbox import read_safely
from ..._io.report import columns_json, columns_text
from ..._io.survey import survey
from ..._report.describe import describe_record
from ..console import say
from ..data import DATA_SETTINGS, one_source, read_options
from ..output import say_json, say_report
from ..settings import LISTS, Joined, gather


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's flags."""
    parser.add_argument("file", nargs="+", metavar="FILE", help="any file or folder that fit takes")
    parser.add_argument("--config", metavar="FILE", help="a TOML file; options override it")
    for key, (metavar, text) in DATA_SETTINGS.items():
        action: Any = Joined if key in LISTS else "store"
        parser.add_argument(f"--{key}", dest=key, action=action, metavar=metavar, help=text)
    parser.add_argument("--json", action="store_true", help="print JSON")


def main(args: argparse.Namespace) -> None:
    """Print the columns, and then what is read from them, or what stands in the way."""
    reader = functools.partial(survey, progress=True, **read_options(gather(args)))
    found = read_safely(reader, one_source(args.file)[0], terminal=True)
    record = found.pop("record")
    advice = {} if record is None else record.advice
    if args.json:
        columns = {} if record is None else columns_json(record)
        say_json(found | {"columns": columns, "flags": list(advice), "advice": advice})
        return
    for table in found["tables"]:
        say(table["source"])
        say(_columns(table["columns"]))
        say("".join(f"  not read: {what}\n" for what in table["unread"]))
    if record is None:
        lines = f"It cannot be read yet: {found['problem']}".splitlines()
        say("\n".join(line for line in lines if not line.startswith("  ")))  # as above already
    else:
        say_report(
            {"columns": columns_text(record), "data": describe_record(record)}, advice=advice
        )


def _columns(columns: list[dict[str, Any]]) -> str:
    rows = [("#", "column", "shape", "unit", "role", "values")]
    for column in columns:
        name = column["name"] + (f" ({column['parameter']})" if column["parameter"] else "")
        unit, roles = column["unit"] or "", ", ".join(column["roles"])
        rows.append((str(column["position"]), name, column["shape"], unit, roles, column["values"]))
    return textwrap.indent(aligned(rows), "  ")
