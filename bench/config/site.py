"""Where the measurements were made, as far as it matters: gravity, how well it is known, and latitude."""

import math
from dataclasses import dataclass, replace

from estimators import STANDARD_GRAVITY, DataError
from estimators.earth import GRAVITY_ANOMALY, normal_gravity

UNKNOWN_GRAVITY = f"Local gravity was not given, so {STANDARD_GRAVITY} m/s² is assumed. Every scale may be 0.3 % off."
UNKNOWN_HEIGHT = "The height was not given, so gravity is that at sea level. Scales read 31 ppm low per 100 m."

_ANYWHERE = 0.015  # m/s², 1σ: gravity runs from 9.78 to 9.83 over the Earth
_ANY_HEIGHT_M = 800  # 1σ about sea level, so that the 95 % interval holds most of the world's cities


@dataclass(frozen=True)
class Site:
    """A height of 0 counts as not known unless it is `at_sea_level`, since stored runs hold 0 for either."""

    gravity_m_s2: float | None = None
    latitude_deg: float | None = None
    height_m: float = 0.0
    at_sea_level: bool = False
    gravity_uncertainty_m_s2: float | None = None

    def __post_init__(self) -> None:
        if self.gravity_m_s2 is not None and not 9.7 <= self.gravity_m_s2 <= 9.9:
            raise DataError(f"gravity of {self.gravity_m_s2:g} m/s² is nowhere on Earth. Give 9.7 to 9.9.")
        if self.latitude_deg is not None and not abs(self.latitude_deg) <= 90:
            raise DataError(f"a latitude of {self.latitude_deg:g}° does not exist. Give -90 to 90, north positive.")
        if not -5000 <= self.height_m <= 10000:
            raise DataError(f"no laboratory is at a height of {self.height_m:g} m. Give -5000 to 10000, in metres.")

    @property
    def known(self) -> bool:
        return self.gravity_m_s2 is not None or self.latitude_deg is not None

    @property
    def lacks_height(self) -> bool:
        """Whether gravity comes from the latitude alone."""
        return self.gravity_m_s2 is None and self.known and not (self.height_m or self.at_sea_level)

    @property
    def latitude(self) -> float | None:
        return None if self.latitude_deg is None else math.radians(self.latitude_deg)

    @property
    def gravity(self) -> float:
        if self.gravity_m_s2 is None and self.latitude is not None:
            return normal_gravity(self.latitude, self.height_m)
        return self.gravity_m_s2 or STANDARD_GRAVITY

    @property
    def gravity_uncertainty(self) -> float | None:
        """One standard deviation in m/s². None for a gravity that was given with none, and is taken as exact."""
        if self.gravity_uncertainty_m_s2 is not None or self.gravity_m_s2 is not None:
            return self.gravity_uncertainty_m_s2
        if self.latitude is None:
            return _ANYWHERE
        by_height = self.gravity - normal_gravity(self.latitude, _ANY_HEIGHT_M) if self.lacks_height else 0
        return math.hypot(GRAVITY_ANOMALY, by_height)

    def describe(self) -> str:
        if self.gravity_m_s2 is None and self.latitude_deg is not None:
            return f"{self.gravity:.5f} m/s², from WGS 84 at {self.latitude_deg:g}° and {self.height_m:g} m"
        return f"{self.gravity:.5f} m/s², {'as given' if self.known else 'assumed'}"

    def overridden(
        self, gravity_m_s2: float | None, latitude_deg: float | None, height_m: float | None = None
    ) -> "Site":
        """With the command line's options laid over it. What was stated of the old gravity does not hold for a new."""
        if gravity_m_s2 is None and latitude_deg is None and height_m is None:
            return self
        if gravity_m_s2 is None and latitude_deg is None and self.gravity_m_s2 is not None:
            raise DataError(
                "this run's gravity was surveyed, and needs no height. Leave out --height, or add --latitude."
            )
        site = Site(gravity_m_s2, self.latitude_deg if latitude_deg is None else latitude_deg)
        if height_m is None:
            return replace(site, height_m=self.height_m, at_sea_level=self.at_sea_level)
        if site.latitude_deg is None:
            raise DataError("a height gives gravity only with a latitude. Add --latitude DEG, or leave out --height.")
        return replace(site, height_m=height_m, at_sea_level=height_m == 0)
