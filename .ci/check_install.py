"""Do plq's main jobs with an installed copy, in a folder outside the checkout."""

import subprocess
import sysconfig
from pathlib import Path

import numpy as np
import pandas as pd

import plq

RNG = np.random.default_rng(0)
TRUTH = np.sin(np.arange(400) / 40)
READINGS = TRUTH + 0.1 * RNG.standard_normal(400) + 5.0 * (np.arange(400) % 50 == 25)


def check_files():
    package = Path(plq.__file__).resolve().parent
    assert package.parent == Path(sysconfig.get_path("purelib")).resolve(), package
    assert (package / "py.typed").is_file()


def check_command():
    times = pd.date_range("2024-01-01", periods=len(READINGS), freq="min")
    pd.DataFrame({"time": times, "level": READINGS}).to_csv("log.csv", index=False)
    command = Path(sysconfig.get_path("scripts")) / "plq"
    subprocess.run([command, "smooth", "log.csv", "-o", "out.csv", "--plot", "out.png"], check=True)
    assert np.abs(pd.read_csv("out.csv")["level_smooth"].to_numpy() - TRUTH).max() < 0.2
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")


def check_smooth():
    assert np.abs(plq.smooth(READINGS).signal - TRUTH).max() < 0.2


def check_page():
    plq.smooth(READINGS).to_html("out.html")
    page = Path("out.html").read_text(encoding="utf-8")
    assert "Plotly.react" in page and len(page) > 1_000_000  # our scripts, and the library


def check_minimize():
    sample = RNG.standard_normal(51)
    solution = plq.minimize(plq.Term(plq.l1(), np.ones((51, 1)), sample))
    np.testing.assert_allclose(solution.x, np.median(sample), atol=1e-5)


if __name__ == "__main__":
    for check in (check_files, check_command, check_smooth, check_page, check_minimize):
        check()
    print(f"plq {plq.__version__} works as installed")
