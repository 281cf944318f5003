"""An order of work that keeps slow drift from passing for a smooth function of the angle or the rate."""

_GOLDEN = (5**0.5 - 1) / 2


def mixed(count: int) -> list[int]:
    """0 … count − 1, starting at 0, in an order in which neighbours are far apart in time."""
    return sorted(range(count), key=lambda k: k * _GOLDEN % 1)
