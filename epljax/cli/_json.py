"""Results as strict JSON. Ranks, stages and item numbers count from 1."""

import json
import math
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, cast

import click

from epljax._version import __version__
from epljax.storage._export import kind_of

if TYPE_CHECKING:
    from epljax.api._base_fit import BaseFit
    from epljax.data._rankings import Rankings
    from epljax.report._fit_words import FitWords
    from epljax.report._group_words import GroupWords
    from epljax.report._order_words import OrderWords
    from epljax.report._regression_words import RegressionWords
    from epljax.report._standing_words import StandingWords
    from epljax.report._words import Words


def _strict(value: object) -> object:
    """Plain Python values, with None for the numbers that JSON lacks.

    >>> _strict({"x": (1.5, math.nan, -math.inf)})
    {'x': [1.5, None, None]}
    """
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _strict(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(document: dict[str, object]) -> None:
    click.echo(json.dumps(_strict(document), indent=2, allow_nan=False))


def data_document(data: "Rankings") -> dict[str, object]:
    return {"version": __version__, "reading": data.reading, "n": data.n, "items": data.items}


def _consensus(words: "StandingWords") -> dict[str, object]:
    mode = words.fit.predictive._overall.mode()
    return {
        "items": mode.items,
        "ordering": mode.ordering + 1,
        "probability": mode.probability,
        "log_probability": mode.log_probability,
        "exact": mode.exact,
        "converged": mode.converged,
        "effective_draws": mode.effective_draws,
    }


def _checks(words: "FitWords") -> dict[str, object]:
    observed = words.fit.predictive._observed
    by_position = observed.largest_discrepancy("positions")._asdict()
    return {
        "verdict": words.verdict,
        "p_value": observed.check().overall_p_value,
        "message": words.check_note.text,
        **words.checks.attrs,
        "statistics": words.checks.reset_index().to_dict("records"),
        "discrepancy": words.discrepancy._asdict(),
        "largest_discrepancy": {
            key: by_position[key] for key in ("item", "position", "observed", "predicted")
        },
    }


def _prior_conflict(words: "StandingWords") -> dict[str, object] | None:
    if not (words.fit._conflict and words.prior_note):
        return None
    # No one shape need suit all the groups of a mixture.
    return {
        "suggested_a": getattr(words.fit, "_suggested_shape", None),
        "message": words.prior_note.text,
    }


def _orders(words: "OrderWords") -> dict[str, object]:
    from epljax.analysis._orders import rank_sets

    fit = words.fit
    return {
        "choice_order_summary": {
            "message": f"{words.order_sentence} {words.sets_sentence}".strip(),
            "stands_out": words.stands_out,
            "rank_sets": rank_sets(fit._alike),
        },
        "choice_orders": fit.top_choice_orders().to_dict("records"),
        "stage_probabilities": fit.stage_probabilities().to_numpy(),
    }


def _orders_and_worths(words: "Words", predict: bool) -> dict[str, object]:
    worths = words.fit._worth_table(words.fit._given(sample=predict))
    items = worths.reset_index().to_dict("records")
    return _orders(words) | {"worths": {**worths.attrs, "items": items}}


def _groups(words: "GroupWords", predict: bool) -> dict[str, object]:
    groups = words.fit.shares().reset_index().to_dict("records")
    for group, portrait in zip(groups, words.portraits, strict=True):
        own = portrait.words
        group["message"] = words.portrait_text(portrait, predict=predict)
        group["learned_a"] = own.fit._learned_shape
        group["standing"] = group["contrasts"] = None
        if predict:
            group["standing"] = own.standing.reset_index().to_dict("records")
            contrasts = words.fit.contrasts().xs(portrait.number)
            group["contrasts"] = contrasts.reset_index().to_dict("records")  # type: ignore[call-overload]
        group.update(_orders_and_worths(own, predict))  # type: ignore[arg-type]
    return {"distinct": words.fit.distinct, "groups": groups}


def _own_keys(words: "StandingWords", predict: bool) -> dict[str, object]:
    """Those that differ between a single fit and a mixture."""
    from epljax.report._group_words import GroupWords

    if isinstance(words, GroupWords):
        return {"learned_a": None, **_groups(words, predict)}
    single = cast("Words", words)
    return {"learned_a": single.fit._learned_shape, **_orders_and_worths(single, predict)}


def _of_standing(words: "StandingWords", predict: bool) -> dict[str, object]:
    predictive = words.fit.predictive._overall
    tabulate = predict and predictive._tabulated
    return {
        "prior_conflict": _prior_conflict(words) if predict else None,
        "best": words.best_sentence if predict else None,
        "field": predictive._draws.n_stages,
        "standing": words.standing.reset_index().to_dict("records") if predict else None,
        "consensus": _consensus(words) if tabulate and predictive._ranks_all else None,
        "rank_probabilities": predictive.rank_probabilities().to_numpy() if tabulate else None,
        **_own_keys(words, predict),
    }


def _of_regression(words: "RegressionWords", predict: bool) -> dict[str, object]:
    words = replace(words, may_sample=predict)
    fit, table = words.fit, words.coefficients
    has_walks = predict and fit._walk_names
    ranked = predict and words.has_standing
    return {
        "formula": fit.formula,
        "scale": fit.scale,
        "best": words.best_sentence if ranked else None,
        "standing": words.standing.reset_index().to_dict("records") if ranked else None,
        "standing_conditions": words.standing.attrs if ranked else None,
        "effects": fit.effects().reset_index().to_dict("records") if predict else None,
        "walks": fit.walks().reset_index().to_dict("records") if has_walks else None,
        **_orders(words),
        "coefficients": {
            **table.attrs,
            "message": words.coefficients_note,
            "terms": table.reset_index().to_dict("records"),
        },
    }


def fit_document(
    fit: "BaseFit", *, predict: bool, reference: str | None = None
) -> dict[str, object]:
    """Without `predict`, whatever is slow is None. So are the K × K results of many items."""
    from epljax.analysis._support import silent_rankings

    chains, draws = fit.log_likelihood.shape
    words = fit._words(command=True, reference=reference)
    diagnostics, origin = fit.diagnostics, fit.data._origin
    answers: Callable = _of_regression if kind_of(fit) == "regression" else _of_standing
    return {
        **data_document(fit.data),
        "source": {"name": origin.source, "sha256": origin.sha256, "options": dict(origin.options)},
        "model": fit.model,
        "seed": fit.seed,
        "converged": fit.converged,
        "notes": [note.text for note in words.cautions(predict=predict)],
        "checks": _checks(words) if predict else None,
        "silent_rankings": silent_rankings(fit.data, ties=fit._has_ties),
        "tie": words.tie,
        **answers(words, predict),
        "diagnostics": {
            "chains": chains,
            "draws": draws,
            "ess": diagnostics.ess,
            "rhat": diagnostics.rhat,
            "temperatures": len(diagnostics.inverse_temperatures),
            "round_trips": diagnostics.round_trips.sum(),
            "divergences": diagnostics.divergences,
            "reasons": diagnostics.reasons,
        },
    }
