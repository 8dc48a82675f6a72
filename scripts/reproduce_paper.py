"""Remake the tables and figures of Johnson, Henderson and Boys, beside their published values.

    python scripts/reproduce_paper.py --out out/paper

The tables go to standard output and to tables.md, and the figures to PNG files. The published
values below are from the paper, and are one-based.
"""

import argparse
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

import epljax
from epljax import datasets, plots, study
from epljax.report._axes import number
from epljax.report._heat_maps import heat_map

# The parameters that generated the paper's simulated data, by K.
TRUTHS = {len(truth.log_worth): truth for truth in study.read("paper").truth}
# fmt: off
# Table 1. For each (K, n): Pr(σ′), starred if σ′ is the posterior mode, and the squared error.
SIMULATIONS = {
    (5, 20): ("0.294*", "0.045"), (5, 50): ("0.716*", "0.028"),
    (5, 200): ("1.000*", "0.030"), (5, 500): ("1.000*", "0.009"),
    (10, 20): ("0.156*", "0.276"), (10, 50): ("0.604*", "0.059"),
    (10, 200): ("1.000*", "0.030"), (10, 500): ("1.000*", "0.006"),
    (15, 20): ("0.000", "—"), (15, 50): ("0.006", "0.020"),
    (15, 200): ("0.072", "0.010"), (15, 500): ("0.548*", "0.002"),
    (20, 20): ("0.000", "—"), (20, 50): ("0.000", "—"),
    (20, 200): ("0.035", "0.010"), (20, 500): ("0.313*", "0.009"),
}
CHAMPIONSHIP = (
    "Lewis Hamilton", "Sebastian Vettel", "Kimi Räikkönen", "Max Verstappen", "Valtteri Bottas",
    "Daniel Ricciardo", "Nico Hülkenberg", "Sergio Perez", "Kevin Magnussen", "Carlos Sainz Jr",
    "Fernando Alonso", "Esteban Ocon", "Charles Leclerc", "Romain Grosjean", "Pierre Gasly",
    "Stoffel Vandoorne", "Marcus Ericsson", "Lance Stroll", "Brendon Hartley", "Sergey Sirotkin",
)
# Table 2: wins, podiums and points finishes of the championship's first six.
COUNTS = {
    "extended": ((10.37, 16.49, 20.19), (4.27, 12.60, 19.39), (1.89, 8.99, 18.45),
                 (2.21, 9.70, 18.65), (1.64, 8.36, 18.30), (0.59, 4.90, 16.79)),
    "standard": ((5.20, 12.59, 20.63), (3.03, 8.64, 19.47), (1.31, 4.23, 14.98),
                 (1.35, 4.32, 15.00), (2.29, 6.89, 18.33), (0.76, 2.57, 10.86)),
}
# Table 3: orderings, in which a driver is named by championship position.
AGGREGATES = {
    "extended": (1, 2, 4, 3, 5, 6, 7, 11, 12, 10, 15, 17, 19, 18, 16, 14, 20, 9, 8, 13),
    "standard": (1, 2, 5, 4, 3, 10, 6, 8, 16, 9, 12, 14, 17, 15, 13, 7, 11, 18, 20, 19),
}
SONG_ORDERS = {(3, 2, 1, 4, 5): 0.9918, (5, 4, 1, 2, 3): 0.0080, (2, 3, 1, 4, 5): 0.0002}
SONG_MODES = {
    "extended": ("Solo, Instrument, Score, Benediction, Suit: 0.232", "—"),
    "standard": ("Instrument, Solo, Score, Benediction, Suit: 0.122", "0.34"),
}
# fmt: on
LEAST_DRAWS = 30  # with σ′, for a posterior mean given σ′ to be worth printing

Fitter = Callable[..., epljax.Fit]


class Table(NamedTuple):
    name: str  # by which docs/paper.md asks for it
    title: str
    text: str


class NotConvergedError(Exception):
    pass


def table(name: str, title: str, header: Sequence[str], rows: Sequence[Sequence[Any]]) -> Table:
    cells = [[str(cell) for cell in row] for row in (header, *rows)]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    lines = ["| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in cells]
    return Table(name, title, "\n".join([*lines, ""]))


def save(path: Path, panels: dict[str, Callable[..., Any]], size: tuple[float, float]) -> None:
    figure = Figure((size[0] * len(panels), size[1]), layout="constrained")
    axes = figure.subplots(1, len(panels), gridspec_kw={"wspace": 0.06})
    for ax, (title, plot) in zip(axes, panels.items(), strict=True):
        plot(ax=ax)
        ax.set_title(title)
    figure.savefig(path, dpi=130)


def both(plot: Callable[..., Any], fits: dict[str, epljax.Fit], **options: Any) -> dict[str, Any]:
    return {model.capitalize(): partial(plot, fit, **options) for model, fit in fits.items()}


def positions(fits: dict[str, epljax.Fit]) -> dict[str, Any]:
    limit = max(fit.predictive.rank_probabilities().max().max() for fit in fits.values())
    return both(plots.rank_probabilities, fits, limit=limit)


def share(fit: epljax.Fit, order: Sequence[int]) -> tuple[np.ndarray, str, str]:
    """Which draws have this one-based order, their share, and its error from the chains' spread."""
    found = (fit.choice_order + 1 == order).all(axis=-1)
    error = found.mean(axis=1).std(ddof=1) / np.sqrt(len(found))
    return found, f"{found.mean():.4f}", f"{error:.4f}"


def simulation_study(fit: Fitter, out: Path) -> Iterator[Table]:
    rows, panels = [], {}
    for (size, n), (published, published_error) in SIMULATIONS.items():
        result = fit(f"synthetic_K{size}_n{n}")
        order = tuple((TRUTHS[size].choice_order + 1).tolist())
        found, probability, mcse = share(result, order)
        star = "*" if result.top_choice_orders(1)["choice_order"].iloc[0] == order else ""
        error = "—"
        if found.sum() >= LEAST_DRAWS:
            mean = result.log_worth[found].mean(axis=0, dtype=float)
            error = f"{np.mean((mean - mean[0] - TRUTHS[size].log_worth) ** 2):.3f}"
        state = "yes" if result.converged else "NO"
        rows.append((size, n, probability + star, mcse, published, error, published_error, state))
        if published_error == "—":
            mark = np.array(order) - 1
            panels[f"n = {n}, K = {size}"] = partial(plots.stage_probabilities, result, mark=mark)
    save(out / "figure1_simulated_stages.png", panels, (5.6, 5))
    header = "K", "n", "Pr(σ′)", "MC error", "Published", "Squared error", "Published", "Converged"
    title = "Table 1: simulation study (* σ′ is the most probable order)"
    yield table("simulations", title, header, rows)


def song(fit: Fitter, out: Path) -> Iterator[Table]:
    fits = {model: fit("song", model=model) for model in SONG_MODES}
    rows = []
    for order, published in SONG_ORDERS.items():
        _, probability, mcse = share(fits["extended"], order)
        rows.append((f"Pr(σ = {order})", f"{probability} ± {mcse}", f"{published:.4f}"))
    for model, (published_mode, published_gap) in SONG_MODES.items():
        mode, gaps = fits[model].predictive.mode(), fits[model].predictive.discrepancies()
        ours = f"{', '.join(mode.items)}: {mode.probability:.3f}"
        rows.append((f"Mode, {model}", ours, published_mode))
        rows.append((f"Largest discrepancy, {model}", f"{gaps.max().max():.3f}", published_gap))
    yield table("song", "Song data", ("Quantity", "Ours", "Published"), rows)

    limit = max(each.predictive.discrepancies().max().max() for each in fits.values())
    gap_panels = both(plots.discrepancies, fits, limit=limit)
    save(out / "figure2_song_predictive.png", both(plots.predictive_distribution, fits), (5.5, 4))
    save(out / "figure3_song_discrepancies.png", gap_panels, (5, 3.8))
    save(out / "figure4_song_positions.png", positions(fits), (5, 3.8))


def f1_counts(fits: dict[str, epljax.Fit]) -> Table:
    counts = {model: each.predictive.top_counts((1, 3, 10)) for model, each in fits.items()}
    rows, largest = [], 0.0
    for place, driver in enumerate(CHAMPIONSHIP[:6]):
        for column, (name, top) in enumerate({"wins": 1, "podiums": 3, "points": 10}.items()):
            row = [driver, name, f"{counts['extended']['observed', top][driver]:.0f}"]
            for model in COUNTS:
                pair = counts[model]["expected", top][driver], COUNTS[model][place][column]
                row += [f"{value:.2f}" for value in pair]
                largest = max(largest, abs(pair[0] - pair[1]))
            rows.append(row)
    header = "Driver", "Count", "Observed", "Extended", "Published", "Standard", "Published"
    title = f"Table 2: F1 expected counts (largest difference {largest:.2f})"
    return table("counts", title, header, rows)


def f1_aggregates(fits: dict[str, epljax.Fit]) -> Table:
    rows = []
    for model, published in AGGREGATES.items():
        predictive = fits[model].predictive
        ours = [CHAMPIONSHIP.index(driver) + 1 for driver in predictive.mode().items]
        for source, places in ("ours", ours), ("published", published):
            chance = predictive.probability([CHAMPIONSHIP[place - 1] for place in places])
            rows.append((model, source, " ".join(map(str, places)), f"{chance:.2e}"))
    header = "Model", "Source", "Drivers, by championship position", "Probability on our draws"
    return table("aggregates", "Table 3: F1 aggregate rankings", header, rows)


def f1(fit: Fitter, out: Path) -> Iterator[Table]:
    fits = {
        "extended": fit("f1", prior=epljax.Prior(q=np.arange(1, 21))),
        "standard": fit("f1", model="standard"),
    }
    flat = fit("f1")
    yield f1_counts(fits)
    yield f1_aggregates(fits)

    def difference(ax: Any) -> None:
        gap = fits["extended"].stage_probabilities() - flat.stage_probabilities()
        heat_map(ax, gap.abs().to_numpy(), "Difference in probability")
        number(ax.xaxis, 20)
        number(ax.yaxis, 20)
        ax.set(xlabel="Rank allocated", ylabel="Stage")

    stages = partial(plots.stage_probabilities, mark=np.arange(20)[::-1])
    panels = {
        "q = (1, …, K)": partial(stages, fits["extended"]),
        "q = (1, …, 1)": partial(stages, flat),
        "Absolute difference": difference,
    }
    save(out / "figure5_f1_stages.png", panels, (5.6, 5))
    save(out / "figure6_f1_positions.png", positions(fits), (7, 5.4))


def reproduce(out: Path, min_ess: int = 10_000, seed: int = 0) -> Iterator[Table]:
    """Each table as it is made, with the figures saved in `out`. Last, name any unconverged fit."""
    unconverged = []

    def fit(name: str, **settings: Any) -> epljax.Fit:
        start = time.perf_counter()
        result = epljax.fit(datasets.load(name), min_ess=min_ess, seed=seed, **settings)
        seconds, ess = time.perf_counter() - start, result.diagnostics.ess
        print(f"{name}, {result.model}: ESS {ess:,.0f} in {seconds:.0f} s", file=sys.stderr)
        if not result.converged:
            unconverged.append(name)
        return result

    for section in song, f1, simulation_study:
        yield from section(fit, out)
    if unconverged:
        raise NotConvergedError(f"Not converged: {', '.join(unconverged)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("out/paper"), help="output folder")
    parser.add_argument("--min-ess", type=int, default=10_000, help="for every fit")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    with (options.out / "tables.md").open("w", encoding="utf-8") as saved:
        for made in reproduce(options.out, options.min_ess, options.seed):
            for stream in sys.stdout, saved:
                print(f"## {made.title}\n\n{made.text}", file=stream, flush=True)


if __name__ == "__main__":
    try:
        main()
    except (epljax.InputError, NotConvergedError) as error:
        sys.exit(str(error))
