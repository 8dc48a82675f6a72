"""From each released format to the next."""

from collections.abc import Callable

import numpy as np

from epljax.analysis._diagnostics import Mixing
from epljax.storage._schema import Arrays, position_of

Content = tuple[dict, dict[str, Arrays]]


def _from_1(header: dict, groups: dict[str, Arrays]) -> Content:
    """Format 1 kept the diagnostics among the sampler's state, which is otherwise dropped."""
    sampler, run = groups["sampler"], header["run"]
    rungs = len(sampler["beta"])

    def by_rung(name: str) -> np.ndarray:
        return sampler[f"counts.{name}"].reshape(-1, rungs, *sampler[f"counts.{name}"].shape[1:])

    trips = by_rung("swaps.round_trips")[: run["chains"], 0].astype(int)
    diagnostics = {"inverse_temperature": sampler["beta"], "round_trips": trips} | {
        f"{kind}_{count}": by_rung(f"{kind}.{count}").sum(axis=0)
        for kind in ("moves", "swaps")
        for count in ("accepted", "proposed")
    }
    order_moves = set(header["moves"]) - {"worths", "ties", "tied worths"}
    header = header | {
        "kind": "single",
        "source": {"name": "", "sha256": "", "options": {}, "id": ""},
        "iterations": run["iterations"],
        "thin": run["thin"],
        "ladder_is_blocked": bool(rungs > 1 and order_moves and trips.sum() < 2 * len(trips)),
    }
    return header, groups | {"diagnostics": diagnostics}


def _from_2(header: dict, groups: dict[str, Arrays]) -> Content:
    """Format 2 had no covariates, and no model that the user wrote."""
    return header | {"covariates": [], "parameters": None, "custom": None, "divergences": 0}, groups


def _from_3(header: dict, groups: dict[str, Arrays]) -> Content:
    """Format 3 kept no verdict and no count of starts. Its releases judged by ArviZ's figures.

    They took every tie for an order that was not reported.
    """
    mixing = Mixing(
        groups["sample_stats"]["total_log_likelihood"], position_of(header, groups["posterior"])
    )
    verdict = {
        "ess": mixing.least_ess,
        "rhat": mixing.largest_rhat,
        "divergent": header["divergences"]
        / max(1, header["iterations"] * len(mixing.log_likelihood)),
        "ladder_is_blocked": header["ladder_is_blocked"],
        "search_is_settled": True,
        "is_precise": True,
        "is_valid": True,
    }
    custom = header["custom"]
    if custom is not None and "formula" in custom:  # Each term was whitened whole, however large.
        custom = custom | {"most_dense": 3_000}
    changed = {"custom": custom, "settings": header["settings"] | {"ties": "unreported"}}
    return header | changed | {"verdict": verdict, "starts": 0, "hits": 0}, groups


MIGRATIONS: dict[int, Callable[[dict, dict[str, Arrays]], Content]] = {
    1: _from_1,
    2: _from_2,
    3: _from_3,
}
