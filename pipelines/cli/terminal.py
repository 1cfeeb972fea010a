"""What the commands print. Users' text is never read as markup."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from time import monotonic
from typing import TYPE_CHECKING, Any, NoReturn

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ..runs import progress

if TYPE_CHECKING:
    import polars as pl

    from ..api.results import Results

MAX_ROWS = 200


def _text(value: object) -> Text:
    shown = "" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)
    return Text("".join(c if c.isprintable() else repr(c)[1:-1] for c in shown))


def _table(title: str | None, headings: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    table = Table(title=title, title_justify="left", box=box.SIMPLE_HEAD, pad_edge=False)
    for heading in headings:
        table.add_column(_text(heading), overflow="fold")
    for row in rows:
        table.add_row(*map(_text, row))
    Console(width=None if sys.stdout.isatty() else 10_000).print(table)


@contextmanager
def showing_progress() -> Iterator[None]:
    """A spinner on a terminal; elsewhere a line for each step, and one every few seconds within a step."""
    console, said_at = Console(stderr=True), [0.0]
    with console.status("starting") as status:

        def show(activity: str) -> None:
            status.update(_text(activity))
            is_detail = activity.startswith("reading ")
            if activity.startswith("warning") or not (
                console.is_terminal or (is_detail and monotonic() - said_at[0] < 5)
            ):
                console.print(_text(activity), soft_wrap=True)
                said_at[0] = monotonic()

        token = progress.listener.set(show)
        try:
            yield
        finally:
            progress.listener.reset(token)


def fail(*errors: Exception) -> NoReturn:
    for error in errors:
        print("Error:", _text(error).plain, file=sys.stderr)
    sys.exit(2)


def warn(message: Warning | str, *_: object, **__: object) -> None:
    print("Warning:", _text(message).plain, file=sys.stderr)


def summary(results: Results) -> None:
    from ...reports.summary import summary_tables

    print(_text(f"{results.name}{' (SIMULATED DATA)' if results.simulated else ''}").plain)
    for title, headings, body in summary_tables(results.tables):
        _table(title, headings, body)
    for text in results.tables["notes"].filter(topic="choice", level="info")["text"]:
        print(_text(f"Chosen fit for {text}").plain)
    for text in results.tables["notes"].filter(topic="plan", level="info")["text"]:
        print(_text(text).plain)
    for level, text in results.tables["notes"].select("level", "text").iter_rows():
        if level != "info":
            print(_text(f"{level.capitalize()}: {text}").plain)
    print(f"Report: {results.out / 'report.html'}")


def rows(frame: pl.DataFrame, most: int | None = MAX_ROWS) -> None:
    _table(None, frame.columns, frame[:most].iter_rows())
    if most and frame.height > most:
        print(f"The first {most} of {frame.height:,} rows; --csv prints them all.")


def inspection(description: dict[str, Any]) -> None:
    from ...ingest.found_settings import as_toml

    facts = {key: description[key] for key in ("rows", "rows_without_time", "earliest", "latest")}
    facts["lines"] = ", ".join(f"{kind} {count}" for kind, count in description["lines"].items() if count)
    facts |= description["layout"]
    shown = {k: repr(v) if k in ("separator", "decimal") else v for k, v in facts.items() if v is not None}
    _table(None, ["", "as read"], shown.items())
    body = [
        (
            name,
            c["unit"],
            c["valid"],
            c["mean"],
            ", ".join(f"{why} {n}" for why, n in c["set_aside"].items()),
            " ".join(f"{code:g}" for code in c["missing_codes"]),
        )
        for name, c in description["channels"].items()
    ]
    _table(None, ["column", "unit", "valid", "mean", "set aside", "codes recognised"], body)
    print("# These settings say the same. Paste them under [[logs]] or [[traffic]], and correct what is wrong.")
    for key, value in description["settings"].items():
        print(_text(f"{key} = {as_toml(value)}").plain)
    for name, channel in description["channels"].items():
        if channel["settings"] and channel["valid"]:
            keys = ", ".join(f"{key} = {as_toml(value)}" for key, value in channel["settings"].items())
            print(_text(f"# channels.NAME = {{ column = {as_toml(name)}, {keys} }}").plain)
    for text in description["warnings"]:
        warn(text)


def co_limit(limit: dict[str, Any]) -> None:
    print(f"Limit, solved from the CFK equation: {limit['limit_mg_m3']:.1f} mg/m3 ({limit['limit_ppm']:.1f} ppm)")
    print(f"Fitted formula of Ye and Zhang 2012: {limit['fitted_mg_m3']:.1f} mg/m3")
    if limit["emergency_mg_m3"]:
        print(f"Their emergency value: {limit['emergency_mg_m3']:.1f} mg/m3")
    for warning in limit["warnings"]:
        print(f"Warning: {warning}")
