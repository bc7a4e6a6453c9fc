"""What MkDocs needs to make a site of pages that are written to be read in the repository."""

import os
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"

# A docstring is asked for in a comment, which the repository's viewer hides. An option may follow.
DOCSTRING = re.compile(r"^<!-- (::: \S+) (.*?) ?-->$", re.MULTILINE)
LINK_UPWARDS = re.compile(r"(?<=\]\()\.\./[^)#]*")


def outside(page: File, link: str) -> str | None:
    """Return the repository's file that a link leads to, if the site would lack it."""
    target = ((DOCS / page.src_uri).parent / link).resolve()
    if target.is_relative_to(DOCS) or not target.is_file():
        return None
    return target.relative_to(ROOT).as_posix()


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add a page for each such file, as for an example."""
    linked = {
        outside(page, link)
        for page in files.documentation_pages()
        for link in LINK_UPWARDS.findall(page.content_string)
    }
    for name in sorted(filter(None, linked)):
        language, text = Path(name).suffix[1:], (ROOT / name).read_text(encoding="utf-8")
        content = f"# {name}\n\n````{language}\n{text}````\n"
        files.append(File.generated(config, f"repository/{name}.md", content=content))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Lead the links to those pages, and let mkdocstrings see the requests for docstrings."""

    def link(match: re.Match[str]) -> str:
        if name := outside(page.file, match[0]):
            folder = Path(page.file.src_uri).parent
            return Path(os.path.relpath(f"repository/{name}.md", folder)).as_posix()
        return match[0]

    def docstring(match: re.Match[str]) -> str:
        request, option = match.groups()
        return f"{request}\n    options: {{{option}}}\n"

    return DOCSTRING.sub(docstring, LINK_UPWARDS.sub(link, markdown))
