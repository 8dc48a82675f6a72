"""The flags of `epljax check`, and what it prints."""

import os
import platform
import sys

import click

from epljax._version import __version__
from epljax.cli import _options
from epljax.cli._json import print_json
from epljax.cli._messages import NOT_CONVERGED
from epljax.common._cores import cores
from epljax.common._text import printable

_ROW = "{:<10}{:<10}{:>15}{:>15}{:>8}  {}"
_HEADINGS = ("Trial", "Precision", "Converged", "Fits a second", "Error", "Result")


def _describe_machine(device: str | None) -> dict[str, str]:
    """What a bug report needs."""
    from importlib.metadata import version

    from epljax.runtime._devices import device_bytes, find_devices

    devices = find_devices(device)
    first = devices[0]
    kind = f"{cores()} threads"
    if first.platform != "cpu":
        runtime = " ".join(first.client.platform_version.split())
        kind = f"{first.device_kind}, {device_bytes(first) / 2**30:.0f} GB usable, {runtime}"
    return {
        "version": __version__,
        "libraries": ", ".join(f"{name} {version(name)}" for name in ("jax", "jaxlib", "numpy")),
        "system": f"Python {platform.python_version()} on {sys.platform}, {platform.machine()}",
        "device": f"{len(devices)} {first.platform} ({kind})",
        "xla_flags": os.environ.get("XLA_FLAGS") or "none",
    }


@click.command()
@_options.device_option
@_options.seed_option
@_options.json_option
def check(device: str | None, seed: int, as_json: bool) -> None:
    """Check this machine's fits against exact posteriors.

    It needs no file and no network, and takes under a minute. The exit code is 3 on a mismatch.
    """
    from epljax.cli.check._trials import MOST_ERROR, run_trials

    def show(line: str) -> None:
        if not as_json:
            click.echo(printable(line))

    machine, trials = _describe_machine(device), []
    show(f"epljax {__version__}, {machine['libraries']}")
    show(machine["system"])
    show(f"Device: {machine['device']}. XLA_FLAGS: {machine['xla_flags']}")
    show("")
    show(_ROW.format(*_HEADINGS))
    for trial in run_trials(device, seed):
        trials.append(trial)
        figures = (
            f"{trial.converged:,} of {trial.fits:,}",
            f"{trial.fits_a_second:,.1f}",
            f"{trial.error:.1f}",
            "ok" if trial.passed else "FAILED",
        )
        show(_ROW.format(trial.name, trial.precision, *figures))
    passed = all(trial.passed for trial in trials)
    show("")
    show(f"The error is that of the worst mean, in standard errors. The limit is {MOST_ERROR:g}.")
    if passed:
        show("The posteriors agree with the exact ones.")
    else:
        show("The check failed. Do not rely on fits made here, and please report this output.")
    if as_json:
        rows = [trial._asdict() | {"passed": trial.passed} for trial in trials]
        print_json({**machine, "seed": seed, "trials": rows, "passed": passed})
    if not passed:
        raise click.exceptions.Exit(NOT_CONVERGED)
