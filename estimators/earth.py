"""The WGS 84 Earth. The functions use plain arithmetic on floats, so compiled loops can share them."""

import math

EQUATORIAL_RADIUS = 6378137.0
FLATTENING = 1 / 298.257223563
ECCENTRICITY_SQUARED = FLATTENING * (2 - FLATTENING)
ROTATION_RATE = 7.292115e-5

GRAVITY_ANOMALY = 3.5e-4
"""How far true gravity lies from the formula's, in m/s² RMS: 35 mGal. Among high mountains it is several times more."""

_EQUATORIAL_GRAVITY = 9.7803253359
_SOMIGLIANA = 0.00193185265241
_SPIN_RATIO = 0.00344978650684


def normal_gravity(latitude: float, height: float) -> float:
    """Gravity in m/s² at a latitude (rad) and a height above the ellipsoid (m), by Somigliana's formula."""
    sin2 = math.sin(latitude) ** 2
    surface = _EQUATORIAL_GRAVITY * (1 + _SOMIGLIANA * sin2) / math.sqrt(1 - ECCENTRICITY_SQUARED * sin2)
    ratio = height / EQUATORIAL_RADIUS
    return surface * (1 - 2 * (1 + FLATTENING + _SPIN_RATIO - 2 * FLATTENING * sin2) * ratio + 3 * ratio**2)


def radii(latitude: float, height: float) -> tuple[float, float]:
    """The radii of curvature in m, along the meridian and across it, at a latitude (rad) and height (m)."""
    flat = 1 / (1 - ECCENTRICITY_SQUARED * math.sin(latitude) ** 2)
    across = EQUATORIAL_RADIUS * math.sqrt(flat)
    return across * (1 - ECCENTRICITY_SQUARED) * flat + height, across + height
