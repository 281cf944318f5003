"""Numbers as people read them: the digits follow the uncertainty (JCGM 100, section 7.2.6)."""

import math

_MOST_DIGITS = 12


def format_value(value: float, uncertainty: float | None = None) -> tuple[str, str]:
    """The uncertainty to two significant digits, and the value to the same place. With none, its text is empty."""
    if not math.isfinite(value):
        return "—" if math.isnan(value) else "∞" if value > 0 else "-∞", ""
    if uncertainty is None or uncertainty == 0:
        return _plain(value), "" if uncertainty is None else "0"
    if not 0 < uncertainty < math.inf:
        return _plain(value), "∞" if uncertainty > 0 else "?"
    place = _exponent(uncertainty, 2) - 1
    value_place = max(place, _exponent(value, _MOST_DIGITS) - _MOST_DIGITS + 1) if value else place
    return _to_place(value, value_place), _to_place(uncertainty, place)


def format_bound(bound: float | None) -> str:
    """An upper bound, rounded up to two digits. Empty if there is none."""
    if bound is None or not 1e-300 < bound < 1e300:
        return ""
    place = math.floor(math.log10(bound)) - 1
    return _to_place(math.ceil(bound / 10.0**place) * 10.0**place, place)


def format_limits(low: float | None, high: float | None) -> str:
    """Limits are exact, so they keep the digits that they were given."""
    if low is None:
        return "" if high is None else f"≤ {high:.12g}"
    return f"≥ {low:.12g}" if high is None else f"{low:.12g} to {high:.12g}"


def _plain(value: float) -> str:
    if value == round(value) and abs(value) < 1e9:
        return str(round(value))
    # What matters in a scale factor is its distance from one.
    digits = 6 if abs(abs(value) - 1) < 0.01 else 4
    place = _exponent(value, digits) - digits + 1
    return _to_place(value, min(place, 0) if abs(value) < 1e9 else place)


def _exponent(value: float, digits: int) -> int:
    """The power of ten of the first digit after rounding: 0.0996 to two digits is 0.10."""
    return int(f"{value:.{digits - 1}e}".partition("e")[2])


def _to_place(value: float, place: int) -> str:
    """Round to a multiple of 10**place."""
    if abs(value) < 1e300:
        value = round(value, -place) + 0.0
    if abs(value) < 1e9 and (place >= -8 or abs(value) >= 1e-3):
        return f"{value:.{max(-place, 0)}f}"
    return f"{value:.{max(_exponent(value, 17) - place, 0)}e}" if value else "0"
