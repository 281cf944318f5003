"""The `imubench` command. Each sub-command imports what it needs when it runs, so that --help is quick."""

import gc
import logging
import os
import signal
import sys
from typing import Annotated

import typer

from bench.commands import (
    analyse,
    apply,
    check,
    collect,
    demo,
    export,
    init,
    plan,
    report,
    resume,
    run,
    runs,
    simulate,
    void,
)
from bench.terminal.streams import secure_streams

app = typer.Typer(
    help="A test bench for inertial sensors: run a procedure, judge the unit, write the report. "
    "Start with: imubench demo",
    epilog="Exit status: 0 pass, 1 fail, 2 bad usage or input, 3 bench fault or interrupted, 4 inconclusive.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    demo.demo,
    init.init,
    simulate.simulate,
    check.check,
    plan.plan,
    run.run,
    resume.resume,
    analyse.analyse,
    runs.runs,
    report.report,
    void.void,
    export.export,
    apply.apply,
    collect.collect,
):
    app.command()(command)


def _version(wanted: bool) -> None:
    if wanted:
        from bench.station.conclusion import software

        print(software())
        raise typer.Exit


@app.callback()
def _prepare(
    version: Annotated[bool, typer.Option("--version", callback=_version, is_eager=True, help="Show it.")] = False,
) -> None:
    from bench.terminal.console import LogLines

    log = logging.getLogger("imubench")
    log.handlers, log.propagate = [LogLines()], False
    log.setLevel(logging.INFO)


class _Stopped(BaseException):
    """Not KeyboardInterrupt, which typer would turn into an exit status of its own."""


def _on_signals(handler: "signal._HANDLER") -> None:
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        if hasattr(signal, name) and not (name == "SIGHUP" and signal.getsignal(signal.SIGHUP) == signal.SIG_IGN):
            signal.signal(getattr(signal, name), handler)


def _stop(*_: object) -> None:
    _on_signals(signal.SIG_IGN)
    raise _Stopped


def main() -> None:
    """Whatever goes wrong ends in a message and an exit status that is never that of a verdict."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are small: more threads only spin
    gc.set_threshold(100_000)  # imports leave no garbage, and searching for it took a tenth of a command
    secure_streams()
    _on_signals(_stop)
    try:
        app(prog_name="imubench")
    except SystemExit as end:
        _exit(end.code)
    except (Exception, _Stopped) as error:
        if os.environ.get("IMUBENCH_TRACEBACK"):
            raise
        _on_signals(signal.SIG_IGN)
        _exit(_explain(error))


def _explain(error: BaseException) -> int:
    from bench.config.catalogue import describe_crash
    from bench.terminal.console import say
    from estimators import DataError
    from fixtures import BenchFault

    status, text = 3, f"imubench failed with {describe_crash(error)}. IMUBENCH_TRACEBACK=1 shows more"
    if isinstance(error, DataError):
        status, text = 2, str(error)
    elif isinstance(error, BenchFault):
        text = str(error)
    elif isinstance(error, _Stopped):
        text = "interrupted. If a run was under way, go on with: imubench resume"
    elif isinstance(error, OSError):
        status, text = 2, f"{error.filename or 'a file'}: {error.strerror or error}. Check the path, and the disk"
    elif isinstance(error, MemoryError):
        status, text = 2, "there is not enough memory for these data. Use a shorter recording"
    say(f"Error: {text}", "red")
    return status


def _exit(status: int | str | None) -> None:
    _on_signals(signal.SIG_IGN)
    sys.stdout.flush()
    gc.freeze()  # spares the last search for garbage; all that must be closed has been
    sys.exit(status)
