"""Markdown for the benchmarks' results."""

import os
import platform
import re
from importlib.metadata import version
from pathlib import Path

PACKAGES = [
    "plq",
    "numpy",
    "scipy",
    "numba",
    "piqp",
    "cvxpy",
    "clarabel",
    "statsmodels",
    "pynumdiff",
    "whittaker-eilers",
]


def print_header(title, columns):
    print(f"\n## {title}\n")
    print_row(columns)
    print_row(["---"] * len(columns))


def print_row(cells):
    # Row by row, since a whole table takes minutes.
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_environment():
    threads = os.environ.get("OPENBLAS_NUM_THREADS", "default")
    print(f"{processor()}, {os.cpu_count()} cores, {platform.system()}; BLAS threads: {threads}.\n")
    packages = ", ".join(f"{name} {version(name)}" for name in PACKAGES)
    print(f"Python {platform.python_version()}, {packages}.")


def processor():
    cpuinfo = Path("/proc/cpuinfo")
    name = cpuinfo.exists() and re.search(r"model name\s*: (.*)", cpuinfo.read_text())
    return name[1] if name else platform.processor() or platform.machine()
