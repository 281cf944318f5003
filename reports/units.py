"""The units in which a limit may be given, and the factors between them. `g` is standard gravity, never the gram."""

import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping

from estimators import STANDARD_GRAVITY

_DEGREE = math.pi / 180

# A size in SI, and the power of each base quantity.
_Quantity = tuple[float, Mapping[str, float]]


def _family(powers: Mapping[str, float], sizes: Mapping[str, float]) -> dict[str, _Quantity]:
    return {name: (size, powers) for name, size in sizes.items()}


_UNITS = {
    **_family({}, {"": 1, "1": 1, "%": 1e-2, "ppm": 1e-6}),
    **_family({"m": 1}, {"km": 1e3, "m": 1, "cm": 1e-2, "mm": 1e-3, "um": 1e-6}),
    **_family({"s": 1}, {"h": 3600, "hr": 3600, "min": 60, "s": 1, "ms": 1e-3, "us": 1e-6}),
    **_family({"s": -1}, {"kHz": 1e3, "Hz": 1}),
    **_family({"m": 1, "s": -2}, {f"{p}g": STANDARD_GRAVITY * size for p, size in (("", 1), ("m", 1e-3), ("u", 1e-6))}),
    **_family({"rad": 1}, {"rad": 1, "mrad": 1e-3, "urad": 1e-6, "arcmin": _DEGREE / 60, "arcsec": _DEGREE / 3600}),
    **_family({"rad": 1}, {"deg": _DEGREE, "°": _DEGREE, "mdeg": _DEGREE / 1e3}),
    **_family({"rad": 1, "s": -1}, {"dps": _DEGREE, "mdps": _DEGREE / 1e3}),
    **_family({"K": 1}, {"K": 1}),
    **_family({"°C": 1}, {"°C": 1}),  # a temperature; it converts to nothing, since no factor gives its offset
    **_family({"T": 1}, {"mT": 1e-3, "uT": 1e-6, "nT": 1e-9, "gauss": 1e-4}),
    **_family({"V": 1}, {"V": 1, "mV": 1e-3, "uV": 1e-6}),
    **_family({"counts": 1}, {"counts": 1}),
}

EXAMPLES = "g, mg, ug, m/s2, deg/s, deg/h, rad/s, deg, mrad, arcsec, %, ppm, ug/sqrt(Hz), deg/sqrt(h), mg/K"


def is_known(unit: str) -> bool:
    return _quantity(unit) is not None


def factor(given: str, wanted: str) -> float | None:
    """What a number in `given` is multiplied by to be in `wanted`. None where they measure different things."""
    if given == wanted:
        return 1.0
    one, other = _quantity(given), _quantity(wanted)
    return one[0] / other[0] if one and other and one[1] == other[1] else None


def _quantity(unit: str) -> _Quantity | None:
    """A unit is a name, divided by any others. Each may have a power, or a root."""
    text = unicodedata.normalize("NFKC", unit).replace("μ", "u").replace("degC", "°C")
    text = re.sub(r"(?i)\s+rms$|[\s()^]", "", text)
    size, powers = 1.0, defaultdict[str, float](float)
    for index, part in enumerate(text.split("/")):
        found = re.fullmatch(r"(√|sqrt|rt)?(.*?)([23])?", part)
        name = found and ("K" if index and found[2] == "°C" else found[2])
        if not found or name not in _UNITS or (not name and text):
            return None
        power = (-1 if index else 1) * (0.5 if found[1] else 1) * int(found[3] or 1)
        size *= _UNITS[name][0] ** power
        for base, own in _UNITS[name][1].items():
            powers[base] += own * power
    return (size, {base: power for base, power in powers.items() if power}) if 0 < size < math.inf else None
