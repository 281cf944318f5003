"""The word and the colour of each verdict. They are keyed by text, so that listing runs need not load `reports`."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from reports.result import Result

STYLES = {"pass": "green", "fail": "red", "inconclusive": "yellow", "unjudged": "blue", "error": "magenta"}


def verdict_word(verdict: str) -> str:
    return "NO VERDICT" if verdict == "error" else verdict.upper()


def headline(result: "Result") -> str:
    """The verdict and the unit, with all that qualifies them."""
    p = result.provenance
    parts = ["VOID" if result.void else verdict_word(result.verdict), p.unit[:100]]
    if result.verdict == "fail" and result.bin:
        parts.append(f"bin: {result.bin[:100]}")
    return "  ".join([*parts, *["(what-if)"] * result.what_if, *["(simulated)"] * p.simulated])
