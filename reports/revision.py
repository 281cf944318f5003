"""What a later result says of the one before it. No result is ever altered or deleted."""

from dataclasses import dataclass
from typing import Literal

from reports.verdicts import Verdict

# An analysis takes the place of the result before it. A what-if takes no place. A void withdraws the whole test.
Kind = Literal["analysis", "what-if", "void"]


@dataclass(frozen=True)
class Revision:
    """`earlier` and `verdict` are the number and the verdict of the result that stood, if any did."""

    kind: Kind
    earlier: str | None = None
    verdict: Verdict | None = None
    reason: str = ""
    by: str = ""

    def replaced(self) -> dict[str, str] | None:
        """For result.json."""
        return {"id": self.earlier, "verdict": self.verdict.value} if self.earlier and self.verdict else None

    def sentence(self) -> str:
        word = "no verdict" if self.verdict in (None, Verdict.ERROR) else f"the verdict {self.verdict}"
        earlier = f"result {self.earlier}, which has {word}"
        by = f" by {self.by}" if self.by else ""
        if self.kind == "what-if":
            stands = f" What stands is {earlier}." if self.earlier else ""
            return f"A what-if{by}. It counts in no yield.{stands}"
        done = f"Voided{by}." if self.kind == "void" else f"Analysed again{by}."
        replaces = f" This replaces {earlier}." if self.earlier else ""
        return done + replaces + (f" Reason: {self.reason}" if self.reason else "")
