"""Plans for a dividing head: lists of poses, and the steps that visit them."""

from collections.abc import Iterator, Sequence
from math import cos, degrees, isfinite, radians, sin
from typing import Annotated

from pydantic import AfterValidator, Field

from estimators.calibration.triad import Pose
from procedures import Hold, HoldSettings, Mount, Step
from procedures._poses.positions import label


def pose(tilt_deg: float, spindle_deg: float, mounting_deg: float = 0) -> Pose:
    return Pose(radians(tilt_deg), radians(spindle_deg), radians(round(mounting_deg) % 360), f"{tilt_deg:g}")


def parse_position(text: str) -> Pose:
    try:
        angles = [float(word) for word in text.split(":")]
    except ValueError:
        angles = []
    if len(angles) not in (2, 3) or not all(map(isfinite, angles)):
        raise ValueError(f"{text!r} is not TILT:SPINDLE or TILT:SPINDLE:MOUNTING in degrees, such as 45:90")
    return pose(*angles)


def _checked(positions: tuple[str, ...]) -> tuple[str, ...]:
    for text in positions:
        parse_position(text)
    return positions


OwnPositions = Annotated[
    tuple[str, ...],
    AfterValidator(_checked),
    Field(description="your own positions, each TILT:SPINDLE[:MOUNTING] in degrees, such as 0:0,0:90,45:0"),
]


def visit(poses: Sequence[Pose], settings: HoldSettings) -> Iterator[Step]:
    """Hold each pose, and have the unit turned wherever the mounting changes."""
    turn = None if any(one.turn for one in poses) else 0.0
    for number, one in enumerate(poses, 1):
        if one.turn != turn:
            turn = one.turn
            yield _mount(turn, number)
        again = label(one) in map(label, poses[: number - 1])
        yield Hold(
            label(one) + (f" (position {number})" if again else ""),
            tilt=one.tilt,
            spindle=one.spindle,
            settle_s=settings.settle_s,
            dwell_s=settings.dwell_s,
            tags={"mounting": turn},
        )


def _mount(turn: float, number: int) -> Mount:
    text = "Clamp the unit in its first mounting, with x along the spindle."
    if turn:
        text = (
            f"Clamp the unit turned {degrees(turn):.0f}° from its first mounting, anticlockwise about its z axis "
            "(the one that points up at tilt 0°, spindle 0°). Keep its power on."
        )
    rotation = ((cos(turn), sin(turn), 0), (-sin(turn), cos(turn), 0), (0, 0, 1))
    return Mount(f"mounting {degrees(turn):.0f}° for position {number}", text=text, rotation=rotation)
