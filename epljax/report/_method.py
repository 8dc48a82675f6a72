"""How a fit was made: enough for someone who has only this to repeat it."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from epljax.common._text import printable
from epljax.data._kinds import kinds_in_words
from epljax.fitting._data_limits import has_tied_pairs
from epljax.fitting._samplers import TunedSampler
from epljax.models._posterior import BasePosterior

_TIES = (
    "A win, a tie and a loss have the odds λ₁ : ν√(λ₁λ₂) : λ₂ (Davidson, 1970). The prior of log ν "
    "is Normal(0, 2.5²)."
)


def _plain(value: object) -> object:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _call(name: str, *positional: str, keywords: Mapping[str, object]) -> str:
    named = (f"{key}={_plain(value)!r}" for key, value in keywords.items() if value is not None)
    return f"epljax.{name}({', '.join([*positional, *named])})"


def _constructor(record: object) -> str:
    """The call that makes a prior or a sampler, without its defaults."""
    assert dataclasses.is_dataclass(record)
    given = {
        field.name: value
        for field in dataclasses.fields(record)
        if (value := _plain(getattr(record, field.name))) != field.default
    }
    return _call(type(record).__name__, keywords=given)


def _prior(fit: BasePosterior) -> str:
    a, q, space = fit.prior.a, fit.prior.q, fit.prior.choice_order
    worths = "a learned from the data" if a == "learn" else f"a = {1 if a is None else a}"
    order = "every choice order equally likely"
    if fit._order_is_fixed:
        order = "a fixed choice order"
    elif q is not None:
        order = f"a Plackett-Luce choice order with q = ({', '.join(f'{each:g}' for each in q)})"
    elif space is not None:
        order = "choice orders restricted as the program says"
    if (custom := fit._record.custom) is not None:
        if "formula" not in custom:
            return f"That of the function log_prior, and {order}."
        fixed = "Normal(0, 2.5²) for a level or for one standard deviation of a centred number"
        if custom["scale"] is not None:
            fixed = f"Normal(0, {custom['scale']:g}²) on their columns as given"
        return (
            f"Fixed coefficients {fixed}; Exponential(1) for a learnt standard deviation, which "
            f"for a walk is over the whole span of time; and {order}."
        )
    return f"Gamma worths with shape {worths}, and {order}."


def facts(fit: BasePosterior) -> dict[str, str]:
    """What a report states of a fit's data, model and seed, by label. Each may have many lines."""
    data, origin, groups = fit.data, fit.data._origin, fit._settings.groups
    mixture = f" {groups}-group mixture"
    found = {
        "Source": printable(origin.source) or "No file was recorded.",
        "SHA-256": origin.sha256,
        "Reading": "\n".join(map(printable, data.reading.split("\n"))),
        "Rankings": kinds_in_words(data),
        "Model": f"{fit.model.capitalize()} Plackett-Luce{mixture if groups else ''}",
        "Prior": printable(_prior(fit)),
        "Ties": _TIES * fit._has_ties,
        "Seed": str(fit.seed),
        "Version": f"epljax {fit._record.release}",
    }
    return {name: text for name, text in found.items() if text}


def program(fit: BasePosterior) -> str:
    """Python that makes the fit again. `repr` keeps users' text harmless."""
    origin, settings = fit.data._origin, fit._settings
    reading = "...  # No file was recorded."
    if origin.source and "dataset" in dict(origin.options):
        reading = _call("datasets.load", repr(origin.source), keywords={})
    elif origin.source:
        reading = _call("read", repr(origin.source), keywords=dict(origin.options))
    names = "model", "min_ess", "draws", "chains", "max_iterations", "seed"
    keywords = {name: getattr(settings, name) for name in names}
    can_tie = settings.groups is None and "formula" in (fit._record.custom or ["formula"])
    if fit._has_ties or (can_tie and has_tied_pairs(fit.data)):
        keywords["ties"] = settings.ties
    values = {"data": reading, "prior": _constructor(fit.prior)}
    custom = fit._record.custom
    if custom is not None and fit.sampler != TunedSampler():
        values["sampler"] = _constructor(fit.sampler)
    shared = [f"{name}={name}" for name in values if name != "data"]
    if custom is not None and "formula" not in custom:
        values["log_worth, log_prior, start"] = "...  # A fit does not record your code."
        arguments = "data", "log_worth", "log_prior", "start", *shared
        values["fit"] = _call("fit_model", *arguments, keywords=keywords)
    elif custom is not None:
        values["data"] += "\n# Join any covariates that the source lacks, with with_covariates."
        keywords = {"scale": custom["scale"]} | keywords
        arguments = "data", repr(custom["formula"]), *shared
        values["fit"] = _call("fit_regression", *arguments, keywords=keywords)
    elif settings.groups is None:
        values["sampler"] = _constructor(fit.sampler)
        values["fit"] = _call("fit", "data", "prior", "sampler=sampler", keywords=keywords)
    else:
        given = "data", f"groups={settings.groups}", "prior=prior"
        values["mixture"] = _call("fit_mixture", *given, keywords=keywords)
    return "\n".join(["import epljax", "", *(f"{name} = {x}" for name, x in values.items())])
