"""Section 7.1: quadratic and Vapnik smoothers, tuned by hold-out, on exp(sin 8t) with outliers."""

import argparse
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import plq
from benchmarks.paper.figures import new_figure, save
from benchmarks.problems import simulated_series
from benchmarks.report import print_environment, print_header, print_row

SIZE, VALIDATION_SIZE = 2000, 700
INTENSITIES = np.geomspace(0.01, 10_000, 10)
GRIDS = {
    "l2": {"intensity": INTENSITIES},
    "vapnik": {"intensity": INTENSITIES, "epsilon": np.linspace(0, 1, 20)},
}
PUBLISHED = {"intensity": [2150.0], "epsilon": [0.45]}
EDGE_TOLERANCE = 1e-5  # an interior point solution only nears the edge of the tube
LIMITS = (-2, 4)


def known_start_model(step):
    """The integrated Wiener process at λ² = 1, from exactly (value, slope) = (1, 0)."""
    Q = [[step**3 / 3, step**2 / 2], [step**2 / 2, step]]
    return plq.StateSpace([[1, step], [0, 1]], [1, 0], Q, initial_mean=[1, 0], initial_cov=0)


def relative_error(readings, predictions):
    return np.abs(readings - predictions).sum() / np.abs(readings).sum()


@dataclass(frozen=True)
class Experiment:
    """One draw. Row 0 is t = 0, where the state is known and nothing is read."""

    t: np.ndarray
    y: np.ndarray
    validation: np.ndarray

    @classmethod
    def draw(cls, seed):
        t, y = simulated_series(SIZE, seed)
        rows = 1 + np.random.default_rng([seed, 1]).choice(SIZE, VALIDATION_SIZE, replace=False)
        return cls(np.r_[0, t], np.r_[np.nan, y], rows)

    @property
    def truth(self):
        return np.exp(np.sin(8 * self.t))

    def run(self, loss, grid):
        """The search, and the fit to the training set at its best point."""
        model = known_start_model(1 / SIZE)
        options = {"holdout": self.validation, "score": relative_error}
        tuning = plq.tune(self.y, model, grid, sigma=1, measurement=loss, **options)
        training = self.y.copy()
        training[self.validation] = np.nan
        return tuning, plq.smooth(training, **tuning.settings)

    def measures(self, tuning, fit):
        """λ², ε, the validation error, the RMS error against the truth, and the support vectors."""
        epsilon = tuning.best.get("epsilon", 0.0)
        support = np.count_nonzero(np.abs(fit.residuals) >= epsilon - EDGE_TOLERANCE)
        error = np.sqrt(np.mean((fit.signal - self.truth) ** 2))
        return tuning.best["intensity"], epsilon, tuning.errors.min(), error, support


def plot_estimates(experiment, fits):
    figure = new_figure(11, 4)
    t = experiment.t
    for ax, (loss, fit) in zip(figure.subplots(1, 2, sharey=True), fits.items(), strict=True):
        readings = np.clip(experiment.y, *LIMITS)
        ax.plot(t, readings, ".", color="0.65", ms=2, clip_on=False, label="readings")
        ax.plot(t, experiment.truth, color="black", label="truth")
        ax.plot(t, fit.signal, "--", color="tab:red", lw=2, label="estimate")
        ax.set(title=f"{loss} loss", xlabel="t", xlim=(0, 1), ylim=LIMITS)
    ax.legend(loc="lower left", ncols=3)
    return figure


def plot_surface(tuning):
    figure = new_figure(7, 4.5)
    tuning.plot(figure.subplots()).set(xlabel="λ²", ylabel="ε", title="Relative validation error")
    return figure


def cells(measures):
    return map(format, measures, [".4g", ".2f", ".4f", ".3f", ",.0f"])


def report(seed, draws, folder):
    columns = ["loss", "λ²", "ε", "validation error", "RMS error", "support vectors"]
    cases = {loss: (loss, grid) for loss, grid in GRIDS.items()}
    cases["vapnik, the paper's values"] = ("vapnik", PUBLISHED)
    print_header(f"The draw with seed {seed}", [*columns, "seconds"])
    first, results = Experiment.draw(seed), {}
    first.run("vapnik", PUBLISHED)  # compiles or loads the kernels
    for name, case in cases.items():
        start = time.perf_counter()
        results[name] = first.run(*case)
        seconds = time.perf_counter() - start
        print_row([name, *cells(first.measures(*results[name])), f"{seconds:.2f}"])
    print_header(f"Median (least to greatest) of {draws} draws", columns)
    experiments = [Experiment.draw(seed + k) for k in range(draws)]
    for name, case in cases.items():
        table = [each.measures(*each.run(*case)) for each in experiments]
        ranges = zip(
            *map(cells, np.percentile(table, [50, 0, 100], axis=0, method="lower")), strict=True
        )
        print_row([name, *(m if a == b else f"{m} ({a} to {b})" for m, a, b in ranges)])
    if folder:
        fits = {loss: results[loss][1] for loss in GRIDS}
        save(plot_estimates(first, fits), folder, "simulated_estimates.png")
        save(plot_surface(results["vapnik"][0]), folder, "simulated_surface.png")


def main(argv=None):
    parser = argparse.ArgumentParser("python -m benchmarks.paper.simulated", description=__doc__)
    add = parser.add_argument
    add("--seed", type=int, default=0, help="of the first draw (default: %(default)s)")
    add("--draws", type=int, default=11, help="to summarise (default: %(default)s)")
    add("--figures", type=Path, metavar="FOLDER", help="where to write the figures")
    options = parser.parse_args(argv)
    print_environment()
    report(options.seed, options.draws, options.figures)


if __name__ == "__main__":
    main()
