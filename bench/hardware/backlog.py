"""Telling the reads that bring a backlog from those that bring samples as they are taken."""

import math
from collections import deque
from enum import Enum, auto

GAP_S = 0.5  # real time; a shorter pause is the ordinary work of a buffer
GAP_PERIODS = 4
CATCH_UP_S = 0.25  # real time in which a buffer has emptied


class Backlog(Enum):
    """Why samples piled up. Some of them may have been lost, where a buffer ran over."""

    COMPUTER = auto()  # the process stood still, as when a laptop sleeps
    LINK = auto()  # nothing came for a while


class BacklogDetector:
    """The judge of one connection's reads. All its times are in real seconds."""

    def __init__(self, period_s: float, stalled_s: float) -> None:
        self._longest_gap = max(GAP_S, GAP_PERIODS * period_s)
        self._stalled_s = stalled_s
        self._heard = math.inf
        self._gaps: deque[tuple[float, float]] = deque(maxlen=2)  # when each ended, and its length
        self._backlog = Backlog.LINK
        self._until = -math.inf

    def judge(self, now: float, stalled_s: float, has_samples: bool) -> Backlog | None:
        """`stalled_s` is the total time for which the process has stood still."""
        if has_samples:
            gap, self._heard = now - self._heard, now
            if stalled_s > self._stalled_s:
                self._stalled_s, self._backlog, self._until = stalled_s, Backlog.COMPUTER, now + CATCH_UP_S
            elif gap > self._longest_gap and not self._is_habit(now, gap):
                self._backlog, self._until = Backlog.LINK, now + CATCH_UP_S
        return self._backlog if now < self._until else None

    def _is_habit(self, now: float, gap: float) -> bool:
        """A slow device, or one that sends in bursts, has such a gap every time."""
        alike = [ended for ended, length in self._gaps if ended > now - 4 * gap and length > gap / 2]
        self._gaps.append((now, gap))
        return len(alike) == self._gaps.maxlen
