"""Arrays in, frozen results with covariance out. No files, devices, clocks or printing.

Units are SI throughout: m/s², rad, s. An accelerometer measures specific force, so at rest it reads +g along
the axis that points up. Rotations are right-handed. `mat_ab` takes a vector from frame b to frame a:
`vec_a = mat_ab @ vec_b`. Quaternions are scalar first.

Dividing head: the spindle turns about x (angle α) and the head tilts about y (angle β). At α = β = 0, z is up.
A unit that is mounted true then feels g · (−sin β, cos β sin α, cos β cos α).

Navigation: body axes are forward-right-down, the navigation frame is north-east-down on WGS 84, and attitude
is Z-Y-X, with heading clockwise from true north. Level and at rest, a unit reads −g on z.
"""

import numpy as np
from numpy.typing import NDArray

__all__ = ["STANDARD_GRAVITY", "DataError", "FloatArray"]

FloatArray = NDArray[np.float64]

STANDARD_GRAVITY = 9.80665
"""The size of "g" and "mg" as units, in m/s². Local gravity is always an input."""


class DataError(ValueError):
    """The input cannot give a result. The message is for the user: it names the cause and the cure."""


class UnitError(DataError):
    """Readings of a `quantity`, "accel" or "gyro", that cannot be in the unit stated. `likely` is the one that fits.

    Whoever read them knows where that unit is stated, and adds the cure.
    """

    def __init__(self, message: str, quantity: str, likely: str | None = None) -> None:
        super().__init__(message)
        self.quantity = quantity
        self.likely = likely


class UnitFault(DataError):
    """Readings that no working unit gives. The unit fails with this `bin`, such as "dead-axis".

    One that is not `certain` could also come from the mounting, the stage or a setting. It fails the unit only if
    its neighbours on the same stage do not share it, and is otherwise bad input like any other.
    """

    def __init__(self, message: str, bin: str, *, certain: bool = True) -> None:
        super().__init__(message)
        self.bin = bin
        self.certain = certain
