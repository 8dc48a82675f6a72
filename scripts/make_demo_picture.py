"""Draw the README's picture, docs/images/demo.png, from the demo's simulated data."""

import io
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import epljax
from epljax import plots
from epljax.api._demo import demo_data


def main() -> None:
    data, _, choice_order = demo_data()
    fit = epljax.fit(data, seed=0)
    figure = Figure((9.6, 3.7), layout="constrained")
    left, right = figure.subplots(1, 2, gridspec_kw={"wspace": 0.08})
    plots.rank_probabilities(fit, ax=left)
    plots.stage_probabilities(fit, mark=choice_order, ax=right)
    right.set_title("Choice order (the true one outlined)")
    full_colour = io.BytesIO()
    figure.savefig(full_colour, format="png", dpi=100)
    path = Path(__file__).resolve().parents[1] / "docs" / "images" / "demo.png"
    # A palette makes the file a third of the size.
    Image.open(full_colour).convert("RGB").quantize(128).save(path, optimize=True)
    print(f"Wrote {path} ({path.stat().st_size / 1000:.0f} kB)")


if __name__ == "__main__":
    main()
