"""How long a fit will take, from the size of its model, before anything is compiled."""

from epljax._cores import cores
from epljax._errors import Argument, Message
from epljax.inference._data_limits import BOTH_ENDS
from epljax.inference._settings import LEAST_CHAINS, Settings, ess_goal
from epljax.inference.models._model import Model

# For the forecast of a fit's time: one evaluation of one cell; the rounds of all chains in warm-up;
# and the iterations for each effective draw, which grow with the square of the stages.
_SECONDS_A_CELL, _WARM_UP_ROUNDS = 5e-9, 200
_ITERATIONS_A_DRAW, _STAGES_SQUARED_AN_ITERATION = 2, 600
_LONG_MINUTES = 10


def forecast_seconds(model: Model, settings: Settings) -> float:
    """A rough time on one core, from the benchmark's figures."""
    # A rank takes longer to wander over more stages, unless it has few places to go.
    wandering = model.n_stages**2 / _STAGES_SQUARED_AN_ITERATION * (model.prior.space == "all")
    effective = ess_goal(settings, LEAST_CHAINS) * (_ITERATIONS_A_DRAW + wandering)
    sampling = effective if settings.draws is None else settings.draws * (settings.chains or 16)
    iterations = sampling + _WARM_UP_ROUNDS * model.round_length * (
        1 if model.order_is_free else 0.1
    )
    return iterations * model.evaluations * model.mode_cells * _SECONDS_A_CELL


def forecast_delay(model: Model, settings: Settings) -> list[Message]:
    """A caution if the fit will take very long, with the ways to shorten it."""
    if (minutes := forecast_seconds(model, settings) / cores() / 60) < _LONG_MINUTES:
        return []
    time = f"{float(f'{minutes:.1g}'):,.0f} minutes"
    if minutes > 120:
        time = f"{float(f'{minutes / 60:.1g}'):,.0f} hours"
    faster: Message = ()
    if model.prior.space in ("all", "top_or_bottom"):
        faster = " It is far faster to weigh just the standard and reverse orders: ", BOTH_ENDS, "."
    return [
        (
            f"This fit is large, and may take {time} or more on {cores()} CPU cores. A lower ",
            Argument("min_ess"),
            " ends sooner, and ",
            Argument("checkpoint"),
            " keeps the work as it goes.",
            *faster,
        )
    ]
