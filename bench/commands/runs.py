from datetime import datetime, timedelta
from typing import Annotated

from typer import Option

from bench.commands import options as o

SHOWN = 50


def runs(
    unit: Annotated[str | None, Option(metavar="SERIAL", help="Only this unit.")] = None,
    lot: o.Lot = None,
    station: Annotated[str | None, Option(metavar="NAME", help="Only this station.")] = None,
    verdict: Annotated[str | None, Option(metavar="WORD", help="pass, fail, inconclusive, unjudged or error.")] = None,
    in_bin: Annotated[str | None, Option("--bin", metavar="BIN", help="Only this bin, such as dead-axis.")] = None,
    date: Annotated[str | None, Option(metavar="DAY", help="Only this day, as 2026-03-31, or today.")] = None,
    since: Annotated[str | None, Option(metavar="DAY", help="From this day, or from 2026-03-31T14:00.")] = None,
    until: Annotated[str | None, Option(metavar="DAY", help="To the end of this day, or to this time.")] = None,
    last: Annotated[
        int | None, Option(min=0, metavar="N", help=f"Only the newest N; 0 for all. [default: {SHOWN}; --json: all]")
    ] = None,
    bench: o.Bench = o.BENCH,
    store: o.StoreFile = None,
    as_json: o.Json = False,
) -> None:
    """List the runs, with each unit's latest verdict."""
    from bench.config.labels import check_label
    from bench.store.database import Store
    from bench.store.history import Selection, history
    from bench.store.location import store_path
    from bench.terminal.console import say
    from bench.terminal.history import print_history, print_history_json
    from bench.terminal.verdicts import STYLES
    from estimators import DataError

    if verdict is not None and verdict.lower() not in STYLES:
        raise DataError(f'there is no verdict "{verdict}". Choose from: {", ".join(STYLES)}.')
    selection = Selection(
        None if unit is None else check_label(unit, "serial number"),
        None if lot is None else check_label(lot, "lot"),
        station,
        verdict and verdict.lower(),
        max((_span(day)[0] for day in (date, since) if day is not None), default=None),
        min((_span(day)[1] for day in (date, until) if day is not None), default=None),
        None if in_bin is None else check_label(in_bin, "bin"),
    )
    limit = SHOWN if last is None and not as_json else last
    entries, path = [], store_path(bench, store)
    if store or path.exists():
        with Store(path, create=False) as opened:
            entries = history(opened, selection, limit and limit + 1)
    shown = entries[-limit:] if limit else entries
    if as_json:
        print_history_json(shown)
    elif shown:
        print_history(shown)
    else:
        say(f"{path} has no runs{'' if selection == Selection() else ' that match'}.")
    if last is None and len(shown) < len(entries):
        say(f"These are the newest {limit}. For all of them, add: --last 0")


def _span(text: str) -> tuple[datetime, datetime]:
    """The start and end of a day, or a moment twice. With no offset it is local time."""
    from estimators import DataError

    if text in ("today", "yesterday"):
        text = f"{datetime.now() - timedelta(days=text == 'yesterday'):%Y-%m-%d}"
    try:
        start = datetime.fromisoformat(text)
        return start.astimezone(), (start + timedelta(days=len(text) <= len("2026-03-31"))).astimezone()
    except (ValueError, OverflowError, OSError):
        raise DataError(f'"{text}" is not a date. Write it as 2026-03-31, or as 2026-03-31T14:00.') from None
