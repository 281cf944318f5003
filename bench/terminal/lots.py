"""A lot's report in a few lines."""

from bench.terminal.console import out, plain, say
from bench.terminal.results import print_json, print_table
from reports import Table
from reports.lot import LotReport

MOST_CAUSES = 5


def print_lot(report: LotReport, as_json: bool) -> None:
    if as_json:
        print_json(report.summary())
        return
    title = f"Lot {report.lot}{' (simulated)' if report.simulated else ''}"
    say(f"{title}: {report.units:,} judged, {report.counts.retested:,} retested", "bold", out)
    if report.first_pass_yield is not None and report.final_yield is not None:
        say(
            f"First-pass yield {_share(report.first_pass_yield)}, final yield {_share(report.final_yield)}", "bold", out
        )
    if rows := [(cause.name, cause.failed, cause.inconclusive) for cause in report.pareto[:MOST_CAUSES]]:
        print_table(Table("Main causes at the first test", ["Measurement", "Failed", "Inconclusive"], rows))
    for finding in report.findings:
        say(finding, "red", out)
    for warning in report.warnings:
        say(f"Warning: {warning}", "yellow", out)
    out.print(plain(f"Report: {report.files['report']}"), soft_wrap=True)


def _share(share: float) -> str:
    """One bad unit in ten thousand is not rounded away."""
    return f"{100 * (min(share, 0.999) if share < 1 else 1):.1f} %"
