import typer

from bench.commands import options as o


def check(bench: o.Bench = o.BENCH, limits: o.Limits = None, as_json: o.Json = False) -> None:
    """Identify every instrument, and read each unit. Nothing moves."""
    from pydantic_core import to_jsonable_python

    from bench.config.bench_file import load_bench
    from bench.config.job import limits_in_force, read_limits
    from bench.station.checkup import check_bench
    from bench.terminal.console import out, say
    from bench.terminal.display import readings
    from bench.terminal.results import print_json
    from bench.terminal.signals import Signals

    described = load_bench(bench)
    if path := limits_in_force(limits, bench):
        read_limits(path)
    findings = []
    if described.mqtt is not None:
        from bench.mqtt.courier import check_broker

        findings.append(check_broker(described))
    if described.devices or not findings:  # a collector has no instruments
        findings = check_bench(described, Signals()) + findings
    for found in findings:
        if as_json:
            print_json(to_jsonable_python(found, inf_nan_mode="null"))
            continue
        say(f"{'FAULT' if found.fault else 'OK':<6}{found.label}", "bold red" if found.fault else "bold green", out)
        lines = [found.identity, found.fault, "" if found.angle_deg is None else f"at {found.angle_deg:.4f}°"]
        if found.glance:
            lines.append("mean {}, noise {}, {} samples/s".format(*readings(found.glance)))
        for line in filter(None, [*lines, *(f"Warning: {warning}" for warning in found.warnings)]):
            say(f"      {line}", "yellow" if line.startswith("Warning") else "", out)
    if not as_json:
        say(f"Gravity: {described.site.describe()}.{' The bench is simulated.' * bool(described.simulation)}", "", out)
    raise typer.Exit(3 if any(found.fault for found in findings) else 0)
