"""The units that columns come in, as people spell them."""

import math
import re
import unicodedata
from dataclasses import dataclass

from estimators import STANDARD_GRAVITY, FloatArray
from fixtures.channels import Quantity


@dataclass(frozen=True)
class Unit:
    """SI = (value + offset) · size / per. `raw` names what the result is in, where that is not SI.

    A unit `per_sample` is that of increments, which must still be divided by the time between samples.
    """

    name: str
    spellings: str
    size: float = 1.0
    per: float = 1.0
    offset: float = 0.0
    raw: str | None = None
    per_sample: bool = False

    def convert(self, values: FloatArray) -> FloatArray:
        if self.offset:
            values = values + self.offset
        if self.size != 1:
            values = values * self.size
        # Dividing by 1000 gives the number that was meant; multiplying by 0.001 can miss it by one bit.
        return values / self.per if self.per != 1 else values


_DEGREE = math.pi / 180
COUNTS = Unit("counts", "counts?|cnts?|lsbs?|adc|digits|bits", raw="counts")
_RAW = (COUNTS, Unit("V", "v|volts?", raw="V"), Unit("mV", "mv", per=1e3, raw="V"))
_PER_SECOND = "(per)?(s|sec|second|秒)1?"
_METRE = "(m|meters?|metres?|米)"

# Spellings are patterns for `squashed` text.
_UNITS: dict[Quantity, tuple[Unit, ...]] = {
    Quantity.TIME: (
        Unit("s", "s|secs?|seconds?|秒"),
        Unit("ms", "ms|msecs?|millis|milliseconds?|毫秒", per=1e3),
        Unit("us", "us|usecs?|micros|microseconds?|微秒", per=1e6),
        Unit("ns", "ns|nsecs?|nanos|nanosecs?|nanoseconds?", per=1e9),
        Unit("min", "min|minutes?", 60),
        Unit("h", "h|hours?", 3600),
        Unit("days", "days?", 86400),
    ),
    Quantity.ACCEL: (
        Unit("m/s2", f"{_METRE}(per)?(s2|ss|sec2|second2|secondsquared|秒2)|mps2|mpss"),
        Unit("g", "g|gs|gn|g0|gee", STANDARD_GRAVITY),
        Unit("mg", "mg|millig", STANDARD_GRAVITY, 1e3),
        Unit("ug", "ug|microg", STANDARD_GRAVITY, 1e6),
        Unit("cm/s2", "cms2|gal", per=1e2),
        Unit("mm/s2", "mms2", per=1e3),
        Unit("ft/s2", "fts2|ftsec2", 0.3048),
        *_RAW,
    ),
    Quantity.GYRO: (
        Unit("rad/s", f"(rad|radians?){_PER_SECOND}|radps"),
        Unit("deg/s", f"(deg|degrees?|度){_PER_SECOND}|dps|degps", _DEGREE),
        Unit("mrad/s", "mrads1?", per=1e3),
        Unit("mdeg/s", "mdps|mdegs1?", _DEGREE, 1e3),
        Unit("deg/h", "deg(h|hr|hour)1?|dph", _DEGREE, 3600),
        Unit("rpm", "rpm", 2 * math.pi, 60),
        *_RAW,
    ),
    Quantity.ANGLE: (
        Unit("deg", "degs?|degrees?|度", _DEGREE),
        Unit("rad", "rads?|radians?"),
        Unit("mrad", "mrad", per=1e3),
        Unit("degE7", "dege7", _DEGREE, 1e7),
    ),
    Quantity.LENGTH: (
        Unit("m", _METRE),
        Unit("cm", "cm", per=1e2),
        Unit("mm", "mm", per=1e3),
        Unit("ft", "ft|feet", 0.3048),
        Unit("in", "in|inch|inches", 0.0254),
    ),
    Quantity.SPEED: (
        Unit("m/s", f"{_METRE}{_PER_SECOND}|mps"),
        Unit("cm/s", "cms", per=1e2),
        Unit("mm/s", "mms", per=1e3),
        Unit("km/h", "kmh|kph", per=3.6),
        Unit("knots", "kn|kts?|knots?", 1852, 3600),
    ),
    Quantity.TEMPERATURE: (
        Unit("°C", "(deg|degrees?)?(c|celsius)|摄氏度"),
        Unit("°F", "(deg|degrees?)?(f|fahrenheit)", 5, 9, -32),
        Unit("K", "k|kelvin", offset=-273.15),
        COUNTS,
    ),
    Quantity.MAG: (
        Unit("uT", "ut|microteslas?", per=1e6),
        Unit("nT", "nt|nanoteslas?", per=1e9),
        Unit("gauss", "g|ga|gs|gauss", per=1e4),
        Unit("mgauss", "mg|mga|mgauss|milligauss", per=1e7),
        Unit("mT", "mt", per=1e3),
        Unit("T", "t|teslas?"),
        COUNTS,
    ),
    Quantity.NUMBER: (),
}
# Only an option can state these. In a heading, `m/s` or `deg` is far more often a slip for the unit of a rate.
_INCREMENTS = {
    Quantity.ACCEL: (Unit("m/s", "ms", per_sample=True),),
    Quantity.GYRO: (Unit("rad", "rad", per_sample=True), Unit("deg", "deg", _DEGREE, per_sample=True)),
}


def squashed(text: str) -> str:
    """Only the letters and digits, so that `m/s²`, `m s^-2` and `M_S2` are all `ms2`."""
    text = unicodedata.normalize("NFKC", text.replace("º", "°")).casefold()
    # A character that could not be decoded stays, lest "\ufffds" (once µs) be taken for seconds.
    return re.sub(r"[^\w\ufffd?]|_", "", text.replace("°", "deg").replace("μ", "u"))


def find_unit(text: str, quantity: Quantity) -> Unit | None:
    key = squashed(text)
    return next((unit for unit in _UNITS[quantity] if re.fullmatch(unit.spellings, key)), None)


def option_unit(text: str, quantity: Quantity) -> Unit | None:
    """The unit that an option such as `--accel-unit` names."""
    increments = (unit for unit in _INCREMENTS.get(quantity, ()) if unit.spellings == squashed(text))
    return find_unit(text, quantity) or next(increments, None)


def unit_named(name: str, quantity: Quantity) -> Unit:
    return next(unit for unit in _UNITS[quantity] if unit.name == name)


def is_unit(text: str) -> bool:
    """A lone `t` is time, and not tesla."""
    return squashed(text) != "t" and any(find_unit(text, quantity) for quantity in Quantity)


def unit_names(quantity: Quantity) -> str:
    return ", ".join(unit.name for unit in _UNITS[quantity])
