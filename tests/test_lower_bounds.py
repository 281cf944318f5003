"""The trial itself installs packages, so it is `python -m benchmarks.lower_bounds`. This keeps what it found."""

import pytest
from packaging.version import Version

from benchmarks.lower_bounds import lower_bounds


@pytest.mark.parametrize(
    ("name", "oldest_that_works"),
    [
        ("typer", "0.18"),  # 0.15 and 0.16 crash with the click that pip picks
        ("scipy", "1.15"),  # the nnls of 1.13 and 1.14 finds the noise fit singular
    ],
)
def test_every_dependency_has_a_lower_bound_and_none_admits_a_version_that_failed(name, oldest_that_works):
    bounds = dict(pin.partition(";")[0].split("==") for pin in lower_bounds())
    assert Version(bounds[name]) >= Version(oldest_that_works)
