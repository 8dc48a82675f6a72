"""`epljax demo`: a fit of simulated data, beside the truth."""

from functools import partial

import click

import epljax
from epljax.cli import _options
from epljax.cli._outputs import Outputs
from epljax.cli._results import deliver, print_fit, sampled


@click.command()
@_options.json_option
@_options.report_option
@_options.threads_option
@_options.overwrite_option
def demo(as_json: bool, report: str | None, overwrite: bool) -> None:
    """Fit simulated rankings, and compare with the truth.

    It needs no file and no network.
    """
    outputs = Outputs(report=report, overwrite=overwrite)
    outputs.check()
    from epljax.api._demo import demo_data

    data, worth, choice_order = demo_data()
    generating = (choice_order + 1).tolist()
    reading = f"Simulated {data.n} rankings of {data.n_items} drinks: {', '.join(data.items)}."
    if not as_json:
        click.echo(f"{reading}\n")
    fit = sampled(partial(epljax.fit, data), outputs)

    def show(predict: bool) -> None:
        if not as_json:
            best = fit.top_choice_orders(1).iloc[0]
            click.echo(
                f"Generating choice order: {' '.join(map(str, generating))}\n"
                f"Recovered choice order:  {' '.join(map(str, best['choice_order']))}"
                f"  (posterior probability {best['probability']:.3f})\n"
            )
        truth = {"choice_order": generating, "worth": worth}
        print_fit(fit, as_json, predict, {"reading": reading, "generating": truth})

    deliver(fit, outputs, show, interrupted=fit._stopped)
