"""Kernels with a damaged or stale cache, and with no compiler at all."""

import json
import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from plq.solver import compilation

pytestmark = pytest.mark.slow


@pytest.fixture
def compiled(tmp_path, monkeypatch):
    """Compile a kernel as a new process would, and say whether it came from the cache."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def run(variant=""):
        def double(x):
            return 2 * x

        kernel = compilation.kernel(double, variant)
        assert kernel(1.5) == 3
        return bool(kernel.stats.cache_hits)

    return run


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[: len(data) // 2],
        lambda data: data[:200] + bytes(len(data) - 220) + data[-20:],
    ],
)
def test_a_damaged_entry_is_compiled_and_saved_again(compiled, tmp_path, ending, damage):
    assert not compiled()
    (path,) = tmp_path.rglob(f"*.{ending}")
    path.write_bytes(damage(path.read_bytes()))
    assert not compiled()
    assert compiled()


def test_entries_of_older_source_go_and_other_variants_stay(compiled, tmp_path, monkeypatch):
    compiled()
    old = list(tmp_path.rglob("*.nb?"))
    released = old[0].with_name("vectors.advance_0123456789abcdef-9.py312.1.nbc")
    foreign = old[0].with_name("theirs.advance-9.py312.nbi")
    released.touch(), foreign.touch()
    monkeypatch.setattr(compilation, "_source_digest", lambda: "f" * 64)
    assert not compiled("a") and not compiled("b") and compiled("a")
    assert foreign.exists() and not any(path.exists() for path in [*old, released])


def test_a_cache_that_cannot_be_written_stops_nothing(compiled, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "replace", full)
    assert not compiled() and not compiled()


LOADING = """
import sys
from plq.solver.compilation import kernel
from numba.core import cpu

def double(x):
    return 2 * x

if sys.argv[1:]:
    import plq.solver.caching
    plq.solver.caching._address_of = lambda name: None
refreshes, refresh = [], cpu.CPUContext.refresh
cpu.CPUContext.refresh = lambda context: refreshes.append(refresh(context))
print(kernel(double)(1.5), bool(refreshes))
"""


def test_the_compiler_is_set_up_only_to_compile_or_for_a_missing_symbol(tmp_path):
    (script := tmp_path / "script.py").write_text(LOADING)
    runs = [subprocess.check_output([sys.executable, script, *more]) for more in ([], [], ["lack"])]
    assert [run.split() for run in runs] == [[b"3.0", x] for x in (b"True", b"False", b"True")]


FITS = """
import numpy as np, plq
y = np.sin(np.arange(30) / 5) + 0.1 * np.random.default_rng(0).standard_normal(30)
y[9] = 4
given = {"model": plq.Trend(2, 0.01), "sigma": 0.1}
fits = [plq.smooth(y, **given, bounds=(-0.8, None)), plq.smooth(y, **given), plq.smooth(y)]
found = [[fit.signal.tolist(), fit.interval()[0].tolist()] for fit in fits]
"""


def test_plain_python_gives_what_compiled_code_does():
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", FITS + "print(found)"]
    printed = subprocess.check_output(command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    exec(FITS, scope := {})
    np.testing.assert_allclose(json.loads(printed), scope["found"], atol=1e-6)
