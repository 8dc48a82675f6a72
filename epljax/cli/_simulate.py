"""`epljax simulate`: rankings from the model."""

import csv
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING

import click

import epljax
from epljax.cli import _options
from epljax.cli._messages import say
from epljax.cli._options import Whole
from epljax.cli._outputs import Outputs
from epljax.cli._prior import number_list, parse_choice_order, parse_prior
from epljax.common._errors import InputError
from epljax.common._files import atomic_write
from epljax.data._limits import LIMITS

if TYPE_CHECKING:
    import numpy as np

    from epljax.data._rankings import Rankings
    from epljax.parameters._prior import Prior

_ROWS_AT_ONCE = 10_000


@click.command()
@click.option(
    "--n", type=Whole(1, LIMITS["rows"]), default=200, help="How many rankings. [default: 200]"
)
@click.option(
    "--k",
    type=Whole(2, LIMITS["items"]),
    help="How many items, unless --worth or --choice-order shows it.",
)
@click.option("--worth", metavar="LIST", help="The items' worths, as 8,4,2,1.")
@_options.prior_options
@click.option("--top", type=Whole(1, LIMITS["items"]), help="Report only this many ranks.")
@click.option(
    "--tied", type=float, metavar="P", help="The chance that a rank is tied with the next."
)
@click.option(
    "--field", type=Whole(2, LIMITS["items"]), help="Give each ranker this many items, at random."
)
@click.option("--tie", type=float, metavar="NU", help="For pairs, Davidson's odds of a tie.")
@_options.seed_option
@click.option("--out", metavar="FILE", help="Write to a file instead of standard output.")
@_options.threads_option
@_options.overwrite_option
def simulate(
    n: int,
    k: int | None,
    worth: str | None,
    a: str | None,
    q: str | None,
    choice_order: str | None,
    top: int | None,
    tied: float | None,
    field: int | None,
    tie: float | None,
    seed: int,
    out: str | None,
    overwrite: bool,
) -> None:
    """Simulate rankings from the model.

    Each line is one ordering of the items 1 to K, best first, as `epljax fit` reads it. With
    --top, --tied, --field or --tie, the output is a CSV table of ranks, which it reads too. Worths
    or a choice order that are not given are drawn from the prior. Those used go to standard error.
    """
    out = None if out == "-" else out
    Outputs(out, overwrite=overwrite).check()
    if worth is not None and a is not None:
        raise InputError("--a is the prior of worths that are drawn. Give either --a or --worth.")
    given = None if worth is None else number_list(worth, "--worth", k)
    size = _size(k, given, choice_order)
    if n * size > LIMITS["cells"]:
        raise InputError(f"--n may be at most {LIMITS['cells'] // size:,} for {size:,} items.")
    prior = parse_prior(a, q, _over_all(choice_order, field, size), size)
    worths, order = _parameters(prior, size, seed, given)
    data = epljax.simulate(worths, order, n=n, seed=seed, top=top, tied=tied, field=field, tie=tie)
    write = _write_orderings if {top, tied, field, tie} == {None} else _write_table
    write(data, out, overwrite)
    order = order[order < (field or size)]
    say(
        f"Simulated {n:,} ranking{'s' * (n != 1)} of {size} items with "
        f"--choice-order {','.join(map(str, order + 1))} "
        f"--worth {','.join(f'{value:.6g}' for value in worths)}"
    )


def _size(k: int | None, worth: list[float] | None, choice_order: str | None) -> int:
    if worth is not None:
        if k not in (None, len(worth)):
            raise InputError(f"--worth has {len(worth)} entries, but --k is {k}. Leave out --k.")
        k = len(worth)
    if k is None and choice_order is not None:
        order = parse_choice_order(choice_order, None)
        k = None if isinstance(order, str) else len(order)
    if k is None:
        raise InputError("Give the number of items, as in --k 5, or their worths with --worth.")
    if not 2 <= k <= LIMITS["items"]:
        raise InputError(f"A ranking needs from 2 to {LIMITS['items']:,} items, and not {k:,}.")
    return k


def _parameters(
    prior: "Prior", size: int, seed: int, worth: list[float] | None
) -> tuple["np.ndarray", "np.ndarray"]:
    import numpy as np

    from epljax.parameters._prior import prior_arrays
    from epljax.parameters._prior_arrays import draw_from_prior

    arrays = prior_arrays(prior, "extended", tuple(str(item + 1) for item in range(size)))
    draw = draw_from_prior(np.random.default_rng(seed), arrays, 1)
    order = np.asarray(draw.choice_order)[0]
    if worth is not None:
        return np.array(worth), order
    log_worth = np.asarray(draw.log_worth)[0]
    drawn = np.exp(log_worth - np.logaddexp.reduce(log_worth))
    if not drawn.all():
        raise InputError("--a is so small that a worth came out below 1e-308. Raise --a.")
    return drawn, order


def _over_all(choice_order: str | None, field: int | None, size: int) -> str | None:
    """An order of just the field's ranks, continued with those that no ranking has."""
    if choice_order is None or field is None:
        return choice_order
    order = parse_choice_order(choice_order, field if choice_order.endswith(("...", "…")) else None)
    if isinstance(order, str) or len(order) < field:
        return choice_order
    return ",".join(str(rank + 1) for rank in (*order, *range(len(order), size)))


def _write_table(data: "Rankings", out: str | None, overwrite: bool) -> None:
    from epljax.readers._write import table_rows, write_table

    if out is None:
        csv.writer(sys.stdout, lineterminator="\n").writerows(table_rows(data))
    else:
        write_table(data, out, overwrite=overwrite)


def _write_orderings(data: "Rankings", out: str | None, overwrite: bool) -> None:
    if out is None:
        for block in _ssv(data.orderings):
            click.echo(block, nl=False)
    else:
        with atomic_write(out, overwrite=overwrite) as path, path.open("w", newline="") as file:
            file.writelines(_ssv(data.orderings))


def _ssv(orderings: "np.ndarray") -> Iterator[str]:
    for start in range(0, len(orderings), _ROWS_AT_ONCE):
        rows = (orderings[start : start + _ROWS_AT_ONCE] + 1).tolist()
        yield "".join(" ".join(map(str, row)) + "\n" for row in rows)
