"""The first `plq smooth` after an install, a later one, and what other series then compile."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.command_line import write_log
from benchmarks.report import print_header, print_row

ROWS, REPEATS = 500, 5
TIMING_COMPILES = """
from numba.core import event
with event.install_timer("numba:compile", print):
    {}
"""
COMMAND = "from plq.cli import main; assert not main()"
MONITORING = (
    "import pathlib, sys, plq; from benchmarks.performance.headline.automatic import logs; "
    "[plq.smooth(y) for y in logs(pathlib.Path(sys.argv[1]), False)]"
)


def start(options):
    columns = ["process", "seconds", "over the import", "seconds compiling"]
    print_header(f"`plq smooth` on {ROWS} rows, with every choice automatic", columns)
    with tempfile.TemporaryDirectory() as folder:
        write_log(source := Path(folder, "log.csv"), ROWS)
        smooth = "smooth", source, "-o", Path(folder, "out.csv")
        # A quick run keeps the usual cache, since compiling takes as long at any size.
        cache = {} if options.quick else {"NUMBA_CACHE_DIR": str(Path(folder, "cache"))}

        def run(*arguments):
            """Return the seconds in all, and those spent compiling."""
            began, command = time.perf_counter(), [sys.executable, *arguments]
            done = subprocess.run(command, env=os.environ | cache, capture_output=True, check=True)
            return time.perf_counter() - began, float(done.stdout or 0)

        counted = "-c", TIMING_COMPILES.format(COMMAND), *smooth
        first, again = run(*counted), run(*counted)
        pairs = [
            (run("-c", "import pandas, numba")[0], run("-m", "plq", *smooth)[0])
            for _ in range(1 if options.quick else REPEATS)
        ]
        importing, later = map(min, zip(*pairs, strict=True))
        rows = {
            '`python -c "import pandas, numba"`': (importing, 0),
            "the first run, with an empty cache" if cache else "the first run": first,
            "a later run": (later, again[1]),
        }
        if options.data and cache:
            program = TIMING_COMPILES.format(MONITORING)
            rows["then the monitoring series"] = run("-c", program, options.data / "monitoring")
    for name, (seconds, compiling) in rows.items():
        print_row([name, f"{seconds:.2f}", f"{seconds / importing:.2f}", f"{compiling:.1f}"])
    return again[1] == 0
