"""A cube larger than the workers' memory, from Zarr to Zarr, beside whittaker-eilers.

Run as ``python -m benchmarks.cube``. The cube and the settings are those of examples/zarr_cube.py.
The first method takes the whole cube. To save time the others take a part, unless ``--share 1``.
"""

import argparse
import math
import resource
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import dask
import numpy as np
import xarray as xr

import plq
from benchmarks.report import print_environment, print_header, print_row
from examples.zarr_cube import DAY, SETTINGS, local_client, simulate

LENGTH, CHUNK, STEP = 730, 20, 5 * DAY
#: The weight on second differences that matches the intensity of plq's trend.
LAMBDA = SETTINGS["sigma"] ** 2 / (SETTINGS["model"].intensity * STEP**3)


def whittaker_block(block):
    """One smoother serves a block, but each pixel has its own gaps, and so its own weights."""
    from whittaker_eilers import WhittakerSmoother  # on the worker, since it does not pickle

    smoother = WhittakerSmoother(LAMBDA, 2, block.shape[-1])
    result = np.full(block.shape, np.nan)
    for pixel in np.ndindex(block.shape[:-1]):
        is_read = ~np.isnan(block[pixel])
        if is_read.any():
            smoother.update_weights(is_read.astype(float).tolist())
            result[pixel] = smoother.smooth(np.where(is_read, block[pixel], 0).tolist())
    return result


def whittaker(cube):
    core = {"input_core_dims": [["time"]], "output_core_dims": [["time"]]}
    found = xr.apply_ufunc(
        whittaker_block, cube, **core, dask="parallelized", output_dtypes=[float]
    )
    return found.transpose(*cube.dims)


METHODS = {
    "plq, robust": lambda cube: plq.smooth(cube, **SETTINGS).signal,
    "plq, Gaussian": lambda cube: plq.smooth(cube, **SETTINGS | {"measurement": "l2"}).signal,
    "whittaker-eilers": whittaker,
}


def peak_megabytes():
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def store(cube, path):
    """Without compression, which would take as long as the smoothing."""
    import zarr

    none = {"compressors" if int(zarr.__version__[0]) > 2 else "compressor": None}
    cube.rename("ndvi").to_zarr(path, mode="w", consolidated=False, encoding={"ndvi": none})
    return xr.open_zarr(path, consolidated=False)["ndvi"]


def measure(client, method, cube, truth, path):
    """Return a row of the table. Only pixels with readings count, and the error is a strip's."""
    pixels = int(truth[0].count())
    method(cube[:, -CHUNK:, -CHUNK * len(client.nthreads()) :]).compute()  # loads the kernels
    start = time.perf_counter()
    result = store(method(cube), path)
    seconds = time.perf_counter() - start
    error = float(((result - truth)[:, -CHUNK:] ** 2).mean()) ** 0.5
    peak = max(client.run(peak_megabytes).values())
    return (
        f"{pixels:,}",
        f"{seconds:.0f}",
        f"{pixels / seconds:,.0f}",
        f"{error:.3f}",
        f"{peak:.0f}",
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=1, help="processes, with one thread each")
    parser.add_argument("--memory", type=float, default=500, help="each worker's limit, in MB")
    parser.add_argument("--ratio", type=float, default=4, help="of the cube to all their memory")
    parser.add_argument("--share", type=float, default=0.1, help="of the cube, for later methods")
    options = parser.parse_args()
    limit = options.workers * options.memory * 1e6
    size = CHUNK * math.ceil(math.sqrt(options.ratio * limit / (8 * LENGTH)) / CHUNK)
    truth, readings = simulate(size, LENGTH, CHUNK)
    print_environment()
    title = (
        f"{readings.shape}: {readings.nbytes / 1e9:.2f} GB, "
        f"{readings.nbytes / limit:.1f} times the memory of {options.workers} worker(s)"
    )
    print_header(
        title, ["method", "pixels", "seconds", "pixels a second", "RMS error", "peak MB so far"]
    )
    cluster = {"n_workers": options.workers, "memory_limit": int(options.memory * 1e6)}
    # The libraries alone fill 70% of so small a limit, and Dask would pause for memory that it
    # cannot free. It still kills a worker at 95%.
    dask.config.set({f"distributed.worker.memory.{step}": False for step in ("spill", "pause")})
    with TemporaryDirectory() as folder:
        cube = store(readings, Path(folder, "raw.zarr"))
        with local_client(**cluster, threads_per_worker=1) as client:
            rows, target = size, Path(folder, "out.zarr")
            for name, method in METHODS.items():
                row = measure(client, method, cube[:, -rows:], truth[:, -rows:], target)
                print_row([name, *row])
                rows = CHUNK * math.ceil(options.share * size / CHUNK)


if __name__ == "__main__":
    main()
