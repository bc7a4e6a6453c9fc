"""The one exception, and how other failures become it."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType


class InputError(ValueError):
    """Input that the user can put right. The message names the cause."""


def optional(module: str, extra: str) -> ModuleType:
    """Import a package that comes with an extra, or say how to get it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise InputError(
            f"this needs {package}: install it, or pybayesrr with its '{extra}' extra"
        ) from None


@contextmanager
def reading(source: str) -> Iterator[None]:
    """Turn a failure of the system or of another library's parser into an `InputError`."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # on a damaged file, these parsers raise almost anything
        reason = getattr(error, "strerror", None) or str(error) or type(error).__name__
        raise InputError(f"{source}: cannot be read: {' '.join(reason.split()):.200}") from error


def one_line(message: object) -> str:
    """Return a message without line breaks, and without the indented lines that list a table."""
    return " ".join(line for line in str(message).splitlines() if not line.startswith("  "))
