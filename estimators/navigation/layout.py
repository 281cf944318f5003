"""Where each quantity stands in the arrays that the compiled loops share.

A state and its error have one layout. The state holds a quaternion (body to north-east-down) in slots 0 to 3.
The error leaves slot 0 empty, and holds the turn that takes the estimate to the truth, about north, east and down.
A filter estimates some of the slots, and its covariance has a row for each of those alone.
"""

from typing import Final

ATTITUDE: Final = 1
VELOCITY: Final = 4  # north, east, down
GYRO_BIAS: Final = 7
ACCEL_BIAS: Final = 10
POSITION: Final = 13  # latitude, longitude, height; its error is in metres north, east and down
GYRO_DRIFT: Final = 16
GYRO_SCALE: Final = 19  # the part of the z gyro's reading that is too much; only z turns enough to show it
DRIVING: Final = 20  # the slots before this one take part in the mechanisation
LEVER_ARM: Final = 20  # from the unit to the antenna, in body axes
GNSS_POSITION: Final = 23  # the receiver's slow errors
GNSS_VELOCITY: Final = 26
COMPASS: Final = 29  # the compass's slow errors: roll, pitch, heading
MOUNTING: Final = 32  # in a car: the unit's pitch and yaw against the wheels, its distance ahead of the rear axle
LATENCY: Final = 35  # how much older than its stamp a fix's position is, and its velocity
SIZE: Final = 37

# A motion is what the unit felt over one step.
DURATION: Final = 0
TURN: Final = 1  # rotation vector
PUSH: Final = 4  # the specific force × duration that, held steady in the turning body, has the same effect
TURN_VARIANCE: Final = 7
PUSH_VARIANCE: Final = 10
RATE: Final = 13  # at the end of the step, lightly smoothed
FORCE: Final = 16
LATE_RATE: Final = 19  # smoothed more, and so older
MOTION_SIZE: Final = 22

RATE_LAG_S, FORCE_LAG_S, LATE_RATE_LAG_S = 0.03, 0.1, 0.15

# A fix is a position, a velocity, and the σ that the receiver states for each. Any of it may be NaN.
FIX_VELOCITY: Final = 3
FIX_POSITION_SIGMA: Final = 6
FIX_VELOCITY_SIGMA: Final = 9
FIX_SIZE: Final = 12

# What a sensor sees. Each gives three values, of which any may be NaN.
SEES_POSITION: Final = 0
SEES_VELOCITY: Final = 1
SEES_ANGLES: Final = 2
SEES_WHEELS: Final = 3  # the rear axle's velocity along the car's axes
SEES_NO_TURN: Final = 4  # the body's rate against the Earth
