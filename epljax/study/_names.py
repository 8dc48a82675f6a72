"""The names of the columns that a study makes itself."""

RECOVERY = ("probability", "is_mode", "squared_error", "coverage")
# The columns of each score that a study may ask for.
BUILT_IN_SCORES = {
    "evidence": ("log_evidence", "log_evidence_error"),
    "elpd": ("elpd",),
    "fresh": ("fresh_elpd",),
    "checks": ("checks_passed",),
}
DIAGNOSTICS = {"ess": "double", "rhat": "double", "temperatures": "int64", "iterations": "int64"}
STATUSES = CONVERGED, NOT_CONVERGED, FAILED = "converged", "not converged", "failed"
# Calibration ranks the truth among 99 draws, so ranks run from 0 to 99.
RANKS = 100
COUNTS = ("fits", "not_converged", "failed", "never_drawn")
# Keys of a saved row that are no columns.
VERSIONS, DIGEST = "versions", "data_digest"

_KEPT = {
    *("fit", "K", "truth", "prior", "top", "tied", "field", "n", "replicate", "method"),
    *("status", "choice_order", *DIAGNOSTICS, "message"),
    *("pairs", "difference", "higher", "lower", "upper", "note"),
    *("quantity", "p_value", "adjusted_p_value", "passed"),
    *RECOVERY,
    *(column for columns in BUILT_IN_SCORES.values() for column in columns),
    *COUNTS,
    VERSIONS,
    DIGEST,
}


def model_quantities(n_items: int, n_stages: int) -> list[str]:
    """Those that calibration ranks in every single model and mixture."""
    worths = [f"worth_{item + 1}" for item in range(n_items)]
    return ["log_likelihood", "choice_order", *worths, *(f"stage_{x + 1}" for x in range(n_stages))]


def is_kept(name: str) -> bool:
    """Whether a factor of this name could meet a column of one of the tables."""
    return name in _KEPT or name.endswith("_se")
