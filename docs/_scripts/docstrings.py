"""Show mkdocstrings the requests for docstrings, which are comments so that GitHub hides them."""

import logging
import re

from markdown import Extension, Markdown
from markdown.preprocessors import Preprocessor

REQUEST = re.compile(r"^<!-- (::: \S+) (.*?) ?-->$", re.MULTILINE)  # an option may follow the name
BEFORE_COMMENTS_GO = 29  # a priority between those of tidying whitespace and of setting HTML aside


class Requests(Preprocessor):
    """Takes each request out of its comment."""

    def run(self, lines: list[str]) -> list[str]:
        """Return the lines of a page, as mkdocstrings wants them."""
        return REQUEST.sub(r"\1\n    options: {\2}\n", "\n".join(lines)).split("\n")


class Strict(logging.Handler):
    """Fails the build on a faulty docstring, of which Zensical would only warn."""

    def emit(self, record: logging.LogRecord) -> None:
        """Raise a warning as an error."""
        raise ValueError(record.getMessage())


logging.getLogger("mkdocs.plugins.griffe").addHandler(Strict(logging.WARNING))


class Docstrings(Extension):
    """The extension that mkdocs.yml names."""

    def extendMarkdown(self, md: Markdown) -> None:
        """Add the step to a parser."""
        md.preprocessors.register(Requests(md), "docstrings", BEFORE_COMMENTS_GO)
