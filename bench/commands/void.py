from typing import Annotated

from typer import Argument, Option

from bench.commands import options as o


def void(
    run: Annotated[str, Argument(metavar="RUN", help="A run, the end of its identifier, or a certificate's.")],
    reason: Annotated[str, Option(metavar="TEXT", help="Why, for the record.")],
    unit: Annotated[str | None, Option(metavar="SERIAL", help="As it was scanned, if the run had several.")] = None,
    bench: o.Bench = o.BENCH,
    store: o.StoreFile = None,
    as_json: o.Json = False,
) -> None:
    """Withdraw a test made under a wrong scan. Nothing is deleted."""
    from bench.config.bench_file import load_bench
    from bench.config.labels import check_label, check_reason
    from bench.mqtt import send_outbox
    from bench.station.conclusion import Conclusion
    from bench.station.records import operator_name, void_test
    from bench.store.database import Store
    from bench.store.location import store_path
    from bench.terminal.results import print_conclusions

    reason, serial = check_reason(reason), None if unit is None else check_label(unit, "serial number")
    path = store_path(bench, store)
    described = None if store else load_bench(bench)
    by = operator_name(described.station.operator if described else "")
    with Store(path, create=False) as opened:
        # With --store it is not known whether there is a collector, so the void waits in the outbox for one.
        results = void_test(opened, run, serial, reason, by, publish=described is None or described.mqtt is not None)
    print_conclusions([Conclusion(result) for result in results], as_json)
    if described:
        send_outbox(described)
