from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bench.commands import options as o


def simulate(
    name: Annotated[str, Argument(metavar="[DEMO]", help="The demo whose bench to serve.")] = "dividing-head",
    speed: Annotated[float | None, Option(min=0.1, max=1000, help="Simulated seconds per real second.")] = None,
    defect: o.Defect = None,
    seed: o.Seed = 0,
    bench: Annotated[Path, Option(metavar="FILE", help="The file to write.")] = o.BENCH,
    out: Annotated[Path | None, Option(metavar="DIR", help="The folder to write it in.")] = None,
) -> None:
    """Serve emulated instruments, and write their bench.toml."""
    import time

    from bench.demos._bench_file import write_bench
    from bench.demos._lab import find_demo
    from bench.terminal.console import out as stdout
    from bench.terminal.console import say
    from bench.terminal.signals import Signals
    from estimators import DataError

    if not (build := find_demo(name, defect).rig):
        raise DataError(f"the {name} demo has no bench to serve. Run it with: imubench demo {name}")
    rig, path = build(seed, defect), (out or Path()) / bench
    rig.speed = speed or min(rig.speed, 50)
    toml = rig.bench_toml()
    del toml["simulation"]["cranks"]
    signals = Signals()
    with signals.heeded(), rig:
        edited = write_bench(toml, path, keep_edits=True)
        done = f"Put new ports in {path}, and kept your edits" if edited else f"Wrote {path}"
        say(f"{done}. The bench is simulated, and runs {rig.speed:g} times as fast as a real one.", "", stdout)
        # The other terminal may be in a folder whose bench.toml is a real bench.
        say(f'In another terminal, try: imubench check --bench "{path.absolute()}"\nCtrl-C ends it.', "", stdout)
        while not signals.cause():
            time.sleep(0.1)
