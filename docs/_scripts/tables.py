"""Write the pages of flags and of options from the code: python docs/_scripts/tables.py."""

import argparse
import collections
import importlib
import re
from collections.abc import Iterable
from pathlib import Path

from pybayesrr._base.findings.catalogue import FLAGS, STAGES
from pybayesrr._cli.parser import _COMMANDS
from pybayesrr._cli.settings import _TABLES

ROOT = Path(__file__).resolve().parents[2]
NOTICE = "<!-- Written by docs/_scripts/tables.py. Do not edit. -->"

FLAGS_INTRODUCTION = """\
A flag says that something is doubtful. Results, records, calibrations and site maps have `flags`,
and `advice` that says for each what was found in your data. An estimate carries its record's
flags, and a series its points'. λ is the mean number of atoms a shot.

Causes come first, so mend the first flag and fit again. An argument named here, such as `by`, is
also an [option](options.md): `--by`."""

OPTIONS_INTRODUCTION = """\
These are the options of [the command line](../guides/command-line.md), as `--help` gives them.

The *settings* come first. Without its first dashes, each is also a key of the TOML file that
`--config` names, in the table of its heading. There, text goes in quotes, as in
`depth = "700 uK"`, and an option with no value is `true` or `false`. For a whole file, see
`examples/lab.toml`. The commands' own options follow, and have no key."""


def table(heading: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    """Return a table in Markdown."""
    head = list(heading)
    lines = ["| " + " | ".join(c.replace("|", r"\|") for c in row) + " |" for row in [head, *rows]]
    return "\n".join([lines[0], "|---" * len(head) + "|", *lines[1:]])


def page(title: str, *parts: str) -> str:
    """Return the text of a page."""
    return "\n\n".join([f"# {title}", NOTICE, *parts]) + "\n"


def flags_page() -> str:
    """Return the page of flags, in which each has an anchor of its own name."""
    parts = []
    for stage in STAGES:
        rows = [
            [f'<a id="{name}"></a>`{name}`', flag.means, flag.remedy]
            for name, flag in FLAGS.items()
            if flag.stage == stage
        ]
        parts += [f"## {stage}", table(["flag", "means", "what to do"], rows)]
    return page("Flags", FLAGS_INTRODUCTION, *parts)


def arguments_of(command: str) -> tuple[str, list[argparse.Action]]:
    """Return what a command is for, and its arguments."""
    module = importlib.import_module(f"pybayesrr._cli.commands.{command}")
    module.add_arguments(parser := argparse.ArgumentParser(add_help=False))
    return module.__doc__, parser._actions  # noqa: SLF001


def usage(action: argparse.Action) -> str:
    """Return an argument as it is typed."""
    value = action.metavar or action.dest.upper()
    if action.choices:
        value = "{" + ",".join(action.choices) + "}"
    if not action.option_strings:
        return f"`{value} ...`" if action.nargs in ("+", "*") else f"`{value}`"
    option = action.option_strings[-1]
    return f"`{option}`" if action.nargs == 0 else f"`{option} {value}`"


def meaning(action: argparse.Action) -> str:
    """Return an argument's help, safe from Markdown."""
    text = re.sub(r"([*\[<])", r"\\\1", (action.help or "") % vars(action))
    text = re.sub(r"--[a-z][a-z-]+", r"`\g<0>`", text)
    return f"{text} (required)" if action.required and action.option_strings else text


def options_table(options: Iterable[tuple[argparse.Action, str]]) -> str:
    """Return a table of options and their commands. Those that read alike share a row."""
    alike = collections.defaultdict(list)
    for action, commands in options:
        alike[meaning(action), commands].append(usage(action))
    rows = [[", ".join(names), *words] for words, names in alike.items()]
    if len(takers := {row[-1] for row in rows}) > 1:
        return table(["option", "is", "for"], rows)
    heading = f"For {commands}.\n\n" if (commands := takers.pop()) else ""
    return heading + table(["option", "is"], (row[:2] for row in rows))


def options_page() -> str:
    """Return the page of options, with each described once."""
    commands = {name: arguments_of(name) for name in _COMMANDS}
    # A command may have an option of its own by the same name, with other help.
    takers = collections.defaultdict(dict)
    for command, (_, actions) in commands.items():
        for action in actions:
            takers[usage(action).strip("`").split()[0], action.help][command] = action

    def listed(users: dict[str, argparse.Action]) -> tuple[argparse.Action, str]:
        return next(iter(users.values())), ", ".join(users)

    def is_shared(users: dict[str, argparse.Action]) -> bool:
        return len(users) > 1 and bool(listed(users)[0].option_strings)

    parts = [OPTIONS_INTRODUCTION, "## Settings"]
    for name, keys in _TABLES.items():
        settings = [takers.pop((f"--{key}", text)) for key, (_, text) in keys.items()]
        parts += [f"### `[{name}]`", options_table(map(listed, settings))]
    parts += [
        "## Commands",
        "Each has `--help`, and `pybayesrr --version` prints the version. Several share these:",
        options_table(listed(users) for users in takers.values() if is_shared(users)),
    ]
    for command, (purpose, _) in commands.items():
        own = [(u[command], "") for u in takers.values() if command in u and not is_shared(u)]
        parts += [f"### `{command}`", purpose, *([options_table(own)] if own else [])]
    return page("Options", *parts)


PAGES = {"flags.md": flags_page, "options.md": options_page}

if __name__ == "__main__":
    for name, make in PAGES.items():
        (ROOT / "docs" / "reference" / name).write_text(make(), encoding="utf-8", newline="\n")
