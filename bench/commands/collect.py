from bench.commands import options as o


def collect(bench: o.Bench = o.BENCH, store: o.StoreFile = None, as_json: o.Json = False) -> None:
    """Gather many stations' results over MQTT, until Ctrl-C."""
    import time
    from contextlib import suppress

    from bench.config.bench_file import load_bench
    from bench.hardware.ports import reserved
    from bench.hardware.stopping import Interrupted
    from bench.mqtt.broker import broker_of
    from bench.mqtt.collector import Collector
    from bench.store.database import Store
    from bench.terminal.signals import Signals
    from bench.terminal.stations import live_stations, print_news
    from estimators import DataError

    described = load_bench(bench)
    path = store or described.store
    collector = Collector(broker_of(described), path)
    signals = Signals()
    # Two collectors with one session would throw each other off the broker, over and over.
    with reserved([f"the collector's session for {path.resolve()}"]), Store(path), signals.heeded():
        collector.start()
        try:
            with live_stations(collector), suppress(Interrupted):
                while collector.has_listened or not collector.refused:
                    signals.check()
                    print_news(collector, as_json)
                    time.sleep(0.1)
                raise DataError(f"{collector.fault}.")
        finally:
            collector.close(patience_s=5)
            print_news(collector, as_json)
