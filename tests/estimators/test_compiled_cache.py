import runpy

import numba
import pytest

SOURCE = "from estimators.compiled import compiled\n@compiled\ndef double(x):\n    return 2 * x\n"


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_cache_that_was_cut_short_is_made_anew(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    (tmp_path / "loop.py").write_text(SOURCE, encoding="utf-8")

    def was_cached():
        double = runpy.run_path(str(tmp_path / "loop.py"), run_name=__name__)["double"]
        assert double(3) == 6
        return bool(double.stats.cache_hits)

    assert not was_cached()
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[:40])
    assert [was_cached(), was_cached()] == [False, True]
