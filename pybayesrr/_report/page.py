"""An account as one page of HTML, which needs no other file and runs no script."""

from __future__ import annotations

import base64
import html
import io
import json
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from .._base.blocks import Block, Doubts, Paragraph, Table, as_html
from .._base.errors import InputError, optional
from .._base.findings import findings_of
from .._inference import display
from .._inference.estimate import Estimate, estimate
from .._io.series import series
from . import pictures
from .account import Account
from .comparisons import attempt
from .methods import methods_of

if TYPE_CHECKING:
    from .pictures import Frame, Picture

_DPI = 170
_LONG = 40  # rows, beyond which a table of points comes last, and one of files is folded

# Every rule is confined to the report, since a notebook shows it among its own elements.
_STYLE = """
.rr { font: 15px/1.45 system-ui, sans-serif; max-width: 56em; margin: auto; padding: 1em }
.rr h1 { font-size: 1.5em; margin: 0; overflow-wrap: anywhere }
.rr h2 { font-size: 1.15em; margin-top: 1.6em; border-bottom: 1px solid #aaa; break-after: avoid }
.rr table { border-collapse: collapse; margin: .7em 0; font-variant-numeric: tabular-nums }
.rr th { font-weight: 600; min-width: 9em }
.rr th, .rr td { padding: .1em 1em .1em 0 }
.rr td, .rr pre { white-space: pre-wrap; overflow-wrap: anywhere }
.rr tr, .rr figure { break-inside: avoid }
.rr figure { margin: 1.2em 0; text-align: center }
.rr img { max-width: 100%; background: white }
.rr figcaption, .rr pre, .rr .small { font-size: .85em }
.rr .flags { border-left: 4px solid #d62728; padding-left: 1em }
.rr .long { columns: 22em; font-size: .8em }
.rr .long table { margin: 0 }
.rr .long th, .rr .small th { min-width: 4.5em }
@media print {
  .rr { font-size: 10pt; padding: 0 }
  .rr img { max-height: 11cm; object-fit: contain }
}
"""


def document(title: str, body: str) -> str:
    """Return a whole file. The guard on outputs knows it by the name of its generator."""
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="generator" content="pybayesrr report">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{html.escape(title)}</title></head>\n<body>{body}</body></html>\n"
    )


def body_of(account: Account, provenance: dict[str, Any], frame: Frame | None) -> str:
    """Return the report's sections. Those that have nothing to say are left out."""
    is_long = isinstance(account.table, Table) and len(account.table.rows) > _LONG
    sections = {
        "Result": _blocks("" if is_long else account.table, *account.summary),
        "Flags": _blocks(Doubts(account.findings), style="flags")
        or "<p>None was raised on this result.</p>",
        **_other_view(account),
        "Fit": _figures(pictures.of_result(account)),
        "Images": _figures(pictures.of_images(account, frame)),
        "Other methods": _blocks(*account.comparisons),
        "Read and assumed": _blocks(account.given()),
        "For a paper's methods": _blocks(Paragraph(methods_of(account))),
        "To make it again": _provenance(provenance),
        "Each point": _blocks(account.table if is_long else "", style="long"),
    }
    parts = (f"<h2>{name}</h2>\n{inside}\n" for name, inside in sections.items() if inside)
    title = f"<h1>Release–recapture thermometry: {html.escape(account.name)}</h1>\n"
    return f'<div class="rr"><style>{_STYLE}</style>\n{title}{"".join(parts)}</div>'


def _other_view(account: Account) -> dict[str, str]:
    """Return the map of an array that was pooled, or the pooled fit of one that was split."""
    model, record, result = account.model, account.first, account.result
    if [*account.records] != [""] or len(record.sites or ()) < 2:
        return {}
    if isinstance(result, Estimate):
        sites = attempt(lambda: series(model, record, by="site"))
        return {} if isinstance(sites, str) else {"Sites": _figures([pictures.of_sites(sites)])}
    if isinstance(pooled := attempt(lambda: estimate(model, record)), str):
        return {}
    values = _blocks(*display.blocks(pooled.to_dict()))
    flags = _blocks(Doubts(findings_of(pooled)), style="flags")
    return {"All sites pooled": values + flags + _figures([pictures.of_fit(model, record, pooled)])}


def _blocks(*blocks: Block, style: str = "") -> str:
    return f'<div class="{style}">{as_html("", *blocks)}</div>' if any(blocks) else ""


def _figures(some: Iterable[Picture]) -> str:
    return "\n".join(map(_figure, some))


def _figure(picture: Picture) -> str:
    caption, file = html.escape(picture.caption), io.BytesIO()
    try:
        sheet = optional("matplotlib.figure", "plot").Figure(picture.size, layout="constrained")
        picture.draw(sheet)
        sheet.savefig(file, format="png", dpi=_DPI)
    except (InputError, ValueError, RuntimeError) as error:  # the numbers are still worth a page
        return _blocks(Paragraph(f"{picture.caption} It was not drawn: {error}."))
    data, width = base64.b64encode(file.getvalue()).decode(), round(96 * picture.size[0])
    image = f'<img alt="{caption}" width="{width}" src="data:image/png;base64,{data}">'
    return f"<figure>{image}<figcaption>{caption}</figcaption></figure>"


def _provenance(provenance: dict[str, Any]) -> str:
    rows = [
        (
            each["role"],
            each["path"] or "as they were read",
            each["sha256"] or "none: it is a pipe, or it changed while it was read",
        )
        for each in provenance["inputs"]
    ]
    inputs = _blocks(Table(["input", "file", "SHA-256"], rows), style="small")
    if len(rows) > _LONG:
        inputs = f"<details><summary>{len(rows)} inputs</summary>{inputs}</details>"
    settings = {"version": f"pybayesrr {provenance['version']}"} | {
        key: value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
        for key, value in provenance["settings"].items()
    }
    return _blocks(settings, style="small") + inputs + _blocks(provenance["recipe"])
