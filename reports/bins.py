"""A unit's bin: "pass", or the first cause of its failing."""

from collections.abc import Mapping, Sequence
from typing import Protocol

from reports.findings import Defect
from reports.verdicts import Verdict

# A cause comes before its effects: an axis that is dead also spoils the residuals.
FIRST_CAUSES = ("identity", "no-output", "dead-axis", "saturated", "wrong-axes", "unstable", "output-rate", "noise")

_OF_FAMILY = {
    "output_rate": "output-rate",
    "lost_samples": "output-rate",
    "frozen_samples": "unstable",
    "restarts": "unstable",
    "spikes": "unstable",
}


class _Row(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def verdict(self) -> Verdict: ...


def bin_of(
    verdict: Verdict, measurements: Sequence[_Row], defects: Sequence[Defect] = (), causes: Mapping[str, str] = {}
) -> str | None:
    """None without a pass or a fail. A measurement that failed gives its family: "bias" for `bias.x`.

    `causes` has the bin of a family whose cause the analysis could tell.
    """
    if verdict != Verdict.FAIL:
        return "pass" if verdict == Verdict.PASS else None
    families = [m.name.partition(".")[0] for m in measurements if m.verdict == Verdict.FAIL]
    named = {**_OF_FAMILY, **causes}
    bins = [*(defect.bin for defect in defects), *(named.get(family, family) for family in families)]
    return next((one for one in FIRST_CAUSES if one in bins), bins[0] if bins else None)
