"""A program that was written against a release keeps working. Add lines to names.txt; never change or remove one.

Each line is a public name and its parameters. `*` marks one that is given by keyword, and `=` one with a default.
"""

import inspect
from pathlib import Path
from pkgutil import resolve_name

import pytest

LINES = (Path(__file__).parent / "bench" / "released" / "names.txt").read_text("utf-8").splitlines()
RELEASED = {name: parameters for name, *parameters in map(str.split, LINES)}


@pytest.mark.parametrize("package", ["bench", "estimators", "fixtures", "procedures", "reports"])
def test_every_released_name_is_still_there_and_takes_the_same_calls(package):
    for name, parameters in RELEASED.items():
        if name.startswith(f"{package}.") and (found := resolve_name(name)) and parameters:
            signature = inspect.signature(found)
            in_order = [one.strip("=") for one in parameters if not one.startswith("*")]
            assert list(signature.parameters)[: len(in_order)] == in_order, name
            signature.bind(*in_order, **{one.strip("*="): 0 for one in parameters if one.startswith("*")})
            signature.bind(**{one.strip("*"): 0 for one in parameters if not one.endswith("=")})


@pytest.mark.parametrize("package", ["bench", "estimators", "fixtures", "procedures", "reports"])
def test_no_name_becomes_public_by_accident(package):
    listed = {name.split(".")[1] for name in RELEASED if name.split(".")[:-1] == [package]}
    assert set(resolve_name(package).__all__) == listed
