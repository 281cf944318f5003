"""A short slice of benchmarks/fuzz_logs.py."""

import pytest

from benchmarks.fuzz_logs import FORMS, IN_A_PROCESS, fuzz


@pytest.mark.parametrize("form", FORMS)
def test_a_damaged_file_gives_a_result_or_a_clear_refusal(tmp_path, form):
    mutations = 2 if form in IN_A_PROCESS else 40
    ends, failures = fuzz(form, mutations, tmp_path)
    assert (ends.total(), failures) == (mutations, [])
