"""The `epljax` command. No module here imports NumPy or JAX until a command runs."""

import click

from epljax._version import __version__
from epljax.cli._backtest import backtest
from epljax.cli._compare import compare
from epljax.cli._demo import demo
from epljax.cli._extend import extend
from epljax.cli._fit import fit
from epljax.cli._inspect import inspect
from epljax.cli._messages import plain_messages
from epljax.cli._predict import predict
from epljax.cli._process import bounded_pools, whole_process
from epljax.cli._report import report
from epljax.cli._simulate import simulate
from epljax.cli._study import study
from epljax.cli._summary import summary
from epljax.cli.check._command import check
from epljax.common._memory import TO_LOAD, require_room

__all__ = ["main"]


class _Program(click.Group):
    def __call__(self, *args: object, **kwargs: object) -> object:
        # Click's test runner enters below this, and so keeps its streams, signals and process.
        with whole_process():
            return super().__call__(*args, **kwargs)

    def invoke(self, ctx: click.Context) -> object:
        with plain_messages(), bounded_pools():
            return super().invoke(ctx)

    def list_commands(self, ctx: click.Context) -> list[str]:
        """In the order that a newcomer needs them."""
        return list(self.commands)


@click.group(
    "epljax",
    cls=_Program,
    commands=[
        demo,
        inspect,
        fit,
        compare,
        predict,
        backtest,
        summary,
        report,
        extend,
        simulate,
        study,
        check,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="Exit codes: 0 success, 2 bad input, 3 not converged, 130 interrupted.",
)
@click.version_option(__version__, message="epljax %(version)s")
def main() -> None:
    """Bayesian analysis of rankings with the Extended Plackett-Luce model.

    Start with `epljax demo`, then `epljax fit FILE`.
    """
    if click.get_current_context().invoked_subcommand != "inspect":  # which needs no JAX
        require_room(TO_LOAD)
