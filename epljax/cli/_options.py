"""The flags that several commands share."""

from collections.abc import Callable
from typing import TypeVar

import click

from epljax.cli._process import bounded_pools
from epljax.common._cores import capped

Command = TypeVar("Command", bound=Callable[..., object])


class Whole(click.ParamType):
    """A whole number within bounds, which may be written as 1e4, 10_000 or 10,000."""

    name = "N"

    def __init__(self, least: int, most: int = 10**12) -> None:
        self.least, self.most = least, most

    def convert(
        self, value: object, param: click.Parameter | None, ctx: click.Context | None
    ) -> int:
        first, *groups = str(value).split(",")
        try:
            number = float(first + "".join(groups))
        except ValueError:
            number = float("nan")
        grouped_well = all(len(group) == 3 for group in groups)
        if not (grouped_well and number.is_integer() and self.least <= number <= self.most):
            bounds = f"from {self.least:,}" + f" to {self.most:,}" * (number > self.most)
            self.fail(f"{value!r} is not a whole number {bounds}.", param, ctx)
        return int(number)


def together(*options: Callable[..., Command]) -> Callable[[Command], Command]:
    def add(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return add


def _cap_threads(ctx: click.Context, _: click.Parameter, threads: int | None) -> None:
    """For the whole command, so that its predictions and reports keep to it too."""
    if threads is not None:
        ctx.find_root().with_resource(capped(threads))
        ctx.find_root().with_resource(bounded_pools())


prior_options = together(
    click.option(
        "--a",
        metavar="SHAPES",
        help="The worths' prior shapes; larger is preferred. One number, one for each item, "
        "NAME=VALUE,... or learn. [default: 1]",
    ),
    click.option(
        "--q",
        metavar="WEIGHTS",
        help="The ranks' prior weights; a heavier rank tends to be filled earlier. "
        "1,2,... continues to the last rank. [default: equal]",
    ),
    click.option(
        "--choice-order",
        metavar="ORDER",
        help="Fix the choice order, as 3,1,2, standard or reverse; or restrict it to "
        "standard-or-reverse or top-or-bottom.",
    ),
)
regression_options = together(
    click.option(
        "--scale",
        type=float,
        metavar="SD",
        help="With --formula: the prior's standard deviation for each fixed coefficient, on its "
        "column as given. [default: 2.5, on standardised columns]",
    ),
    click.option(
        "--item-covariates",
        metavar="FILE",
        help="With --formula: more covariates, with a row for each item, named in its first cell.",
    ),
    click.option(
        "--ranking-covariates",
        metavar="FILE",
        help="With --formula: more covariates, with a row for each ranking, by ID or in order.",
    ),
)
seed_option = click.option(
    "--seed", type=Whole(0, 2**32 - 1), default=0, help="The random seed. [default: 0]"
)
threads_option = click.option(
    "--threads",
    type=Whole(1),
    expose_value=False,
    callback=_cap_threads,
    help="The most CPU cores to work on. [default: all]",
)
device_option = together(
    click.option("--device", metavar="NAME", help="Where to run: cpu, gpu or gpu:1."),
    threads_option,
)
max_iterations_option = click.option(
    "--max-iterations", type=Whole(1), help="Give up after this many iterations of each chain."
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON instead of text.")
report_option = click.option("--report", metavar="FILE.html", help="Write a page with pictures.")
csv_option = click.option("--csv", metavar="DIR", help="Write the tables into a folder, as CSV.")
overwrite_option = click.option("--overwrite", is_flag=True, help="Replace existing output files.")
