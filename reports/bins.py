"""A unit's bin: "pass", or the first cause of its failing."""

from collections.abc import Sequence

from reports.findings import Defect
from reports.verdicts import Judged, Verdict

# A cause comes before its effects: an axis that is dead also spoils the residuals.
FIRST_CAUSES = ("identity", "no-output", "dead-axis", "saturated", "wrong-axes", "unstable", "output-rate")

_OF_FAMILY = {
    "output_rate": "output-rate",
    "lost_samples": "output-rate",
    "frozen_samples": "unstable",
    "restarts": "unstable",
    "spikes": "unstable",
}


def bin_of(verdict: Verdict, measurements: Sequence[Judged], defects: Sequence[Defect] = ()) -> str | None:
    """None without a pass or a fail. A measurement that failed gives its family: "bias" for `bias.x`."""
    if verdict != Verdict.FAIL:
        return "pass" if verdict == Verdict.PASS else None
    families = [m.name.partition(".")[0] for m in measurements if m.verdict == Verdict.FAIL]
    causes = [*(defect.bin for defect in defects), *(_OF_FAMILY.get(family, family) for family in families)]
    return next((cause for cause in FIRST_CAUSES if cause in causes), causes[0] if causes else None)
