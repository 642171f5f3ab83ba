"""Time, memory and iterations as the series grows."""

import multiprocessing
import re
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.performance.ratios import timed
from benchmarks.problems import spline_problem
from benchmarks.report import print_header, print_row
from benchmarks.solvers import with_plq
from benchmarks.speed import GROWTH_SIZES, growth_table

PICTURE = "images/scaling.png"


def resident(field):
    """Bytes of resident memory, as Linux gives them: VmRSS is now and VmHWM the peak."""
    status = Path("/proc/self/status")
    found = status.exists() and re.search(rf"{field}:\s*(\d+) kB", status.read_text())
    return 1024 * int(found[1]) if found else np.nan


def measure(size):
    """Seconds, peak bytes, iterations and convergence. It needs a process of its own."""
    with_plq(spline_problem(200))()
    before = resident("VmRSS")
    solve = with_plq(spline_problem(size))
    solve()
    peak = resident("VmHWM") - before
    seconds, answer = timed(solve)
    return seconds, peak, answer.iterations, answer.converged


def scaling(options):
    sizes = [1_000, 10_000] if options.quick else [10**power for power in range(3, 8)]
    for size in (200, *sizes[:4]):  # so that no child counts the compiler's memory
        with_plq(spline_problem(size))()
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as pool:
        seconds, peaks, counts, converged = zip(*pool.map(measure, sizes), strict=True)
    times, memory = 1e9 * np.divide(seconds, sizes), np.divide(peaks, sizes)
    columns = ["N", "ms", "ns per step", "peak bytes per step", "iterations"]
    print_header("Huber on the simulated series, by length", columns)
    for i, size in enumerate(sizes):
        figures = [f"{1e3 * seconds[i]:,.1f}", f"{times[i]:,.0f}", f"{memory[i]:,.0f}"]
        print_row([f"{size:,}", *figures, counts[i] if converged[i] else "NOT CONVERGED"])
    if options.write:
        draw(sizes, times, memory, options.page.parent / PICTURE)
    return all(converged)


def draw(sizes, times, memory, path):
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    panels = {"Time per step (ns)": times, "Peak memory per step (bytes)": memory}
    for ax, (title, values) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        ax.semilogx(sizes, values, "o-")
        ax.margins(x=0.1)
        for point in zip(sizes, values, strict=True):
            label = f"{point[1]:,.0f}"
            ax.annotate(label, point, xytext=(0, 7), textcoords="offset points", ha="center")
        ax.set(title=title, xlabel="N", ylim=(0, 1.2 * np.nanmax([1, *values])))
        ax.grid(alpha=0.3)
        ax.spines[["top", "right"]].set_visible(False)
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=120)


def iterations(options):
    return growth_table(GROWTH_SIZES[:2] if options.quick else GROWTH_SIZES)
