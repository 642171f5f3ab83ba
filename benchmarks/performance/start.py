"""The first `plq smooth` after an install, and the next."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.command_line import write_log
from benchmarks.report import print_header, print_row

COUNTING_COMPILES = """
import sys
from numba.core import event
from plq.cli import main
with event.install_recorder("numba:compile") as recorder:
    status = main()
print(sum(each.is_start for _, each in recorder.buffer))
sys.exit(status)
"""


def start(options):
    rows = 300 if options.quick else 4_000
    columns = ["process", "seconds", "functions compiled"]
    print_header(f"`plq smooth` on {rows:,} rows, with every choice automatic", columns)
    with tempfile.TemporaryDirectory() as folder:
        source, out = Path(folder, "log.csv"), Path(folder, "out.csv")
        write_log(source, rows)
        command = [sys.executable, "-c", COUNTING_COMPILES, "smooth", source, "-o", out]
        # A quick run keeps the usual cache, since compiling takes as long at any size.
        cache = {} if options.quick else {"NUMBA_CACHE_DIR": str(Path(folder, "cache"))}
        for name in ("first, with an empty cache" if cache else "first", "second"):
            began = time.perf_counter()
            done = subprocess.run(command, env=os.environ | cache, capture_output=True, check=True)
            seconds, compiled = time.perf_counter() - began, int(done.stdout)
            print_row([name, f"{seconds:.1f}", compiled])
    return compiled == 0
