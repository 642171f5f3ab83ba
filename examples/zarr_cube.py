"""Smooth every pixel of a cloudy satellite cube, from Zarr to Zarr, on a local Dask cluster."""

from pathlib import Path
from tempfile import TemporaryDirectory

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from distributed import Client
from matplotlib.figure import Figure

import plq

PICTURE = Path("build/zarr_cube.png")
DAY = 86400  # dates count in seconds
# Clouds only ever darken a pixel, so a reading far below the signal costs less than one above it.
SETTINGS = {
    "model": plq.Trend(2, 3e-7 / DAY**3),
    "sigma": 0.03,
    "measurement": plq.quantile_huber(0.7, 1.0),
}


def simulate(size=24, length=146, chunk=12):
    """The true vegetation index and its readings, both lazy. One corner is sea, and has none."""
    rng, shape, chunks = da.random.default_rng(0), (length, size, size), (length, chunk, chunk)
    time = pd.date_range("2022-01-01", periods=length, freq="5D")
    years = xr.DataArray((time - time[0]).days / 365.25, {"time": time}).chunk()
    y, x = (xr.DataArray(da.linspace(0, 1, size, chunks=chunk), dims=dim) for dim in "yx")
    truth = (0.5 - 0.25 * np.cos(2 * np.pi * (years - 0.2 * y)) * (1 - x / 2)).where(x + y > 0.3)
    chance = truth.copy(data=rng.random(shape, chunks=chunks))
    noisy = truth + 0.03 * rng.standard_normal(shape, chunks=chunks)
    readings = noisy.where(chance > 0.1, 0.3 * noisy).where(chance < 0.8)  # missed, masked clouds
    return truth, readings.rename("ndvi")


def local_client(**options):
    """A cluster that only this machine can reach, with no dashboard."""
    status = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    return Client(
        host="127.0.0.1", protocol="tcp", dashboard_address=None, scheduler_kwargs=status, **options
    )


def smooth_store(source, target):
    """Nothing is read before `to_zarr`, which solves each chunk once for both results."""
    fit = plq.smooth(xr.open_zarr(source, consolidated=False)["ndvi"], **SETTINGS)
    xr.Dataset({"ndvi": fit.signal, "cloud": fit.outliers}).to_zarr(target, consolidated=False)


def draw(readings, result):
    figure = Figure(figsize=(10, 3), layout="constrained")
    axes = figure.subplots(1, 3, width_ratios=[1, 1, 2.5])
    for ax, (title, cube) in zip(
        axes, {"readings": readings, "signal": result.ndvi}.items(), strict=False
    ):
        ax.imshow(cube[40], cmap="YlGn", vmin=0.1, vmax=0.8)
        ax.set(title=title, xticks=[], yticks=[])
    pixel, days = {"y": 12, "x": 12}, (readings.time - readings.time[0]).dt.days
    axes[2].plot(days, readings[pixel], ".", color="0.6", label="readings")
    axes[2].plot(days, readings.where(result.cloud)[pixel], "x", color="C3", label="outliers")
    axes[2].plot(days, result.ndvi[pixel], label="signal")
    axes[2].set(title="one pixel", xlabel="day")
    figure.legend(loc="outside right center")
    PICTURE.parent.mkdir(exist_ok=True)
    figure.savefig(PICTURE, dpi=80)


def main():
    truth, readings = simulate()
    with TemporaryDirectory() as folder:
        source, target = Path(folder, "raw.zarr"), Path(folder, "smooth.zarr")
        with local_client(n_workers=1, processes=False):  # for a large cube, leave both out
            readings.to_zarr(source, consolidated=False)
            smooth_store(source, target)
        result = xr.open_zarr(target, consolidated=False).load()
    for name, cube in {"readings": readings, "signal": result.ndvi}.items():
        print(f"{name}: RMS error {float(((cube - truth) ** 2).mean()) ** 0.5:.3f}")
    draw(readings.compute(), result)
    print(f"Wrote {PICTURE}")


if __name__ == "__main__":
    main()
