"""What a folder's study.json records, and which other studies may go on from it."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from epljax._version import __version__
from epljax.common._text import quote
from epljax.study._config import from_document, to_document
from epljax.study._design import Study
from epljax.study._functions import Fingerprint
from epljax.study._methods import Method
from epljax.study._versions import Versions, installed

FORMAT = 4
# A study may gain values of these, and lose none.
_AXES = ("K", "n", "top", "tied", "field", "prior", "truth", "method")
_LONGEST_VALUE_SHOWN = 40


@dataclass(frozen=True)
class Header:
    """A study, with all that is not code of how it is run."""

    study: Study
    scores: tuple[str, ...]
    quantities: tuple[str, ...] = ()
    # By "generate", or by a role and a name, as in "method borda".
    functions: dict[str, Fingerprint] = field(default_factory=dict)
    memory: int | None = None  # the budget in bytes, if one was given
    versions: Versions = field(default_factory=installed)
    unnamed_method: str | None = None  # that of the rows from before the study named any

    @classmethod
    def from_json(cls, saved: dict) -> "Header":
        """Of any format up to today's."""
        first = {"epljax": saved["created_by"].removeprefix("epljax ")}
        functions = {
            label: {key: str(own[key]) for key in ("name", "code", "python")}
            for label, own in saved.get("functions", {}).items()
        }
        return cls(
            study=from_document(saved["study"]),
            scores=tuple(saved["scores"]),
            quantities=tuple(saved.get("quantities", ())),
            functions=functions,
            memory=saved.get("memory"),
            versions=first | saved.get("versions", {}),
            unnamed_method=saved.get("unnamed_method"),
        )

    def to_json(self) -> dict:
        """In today's format."""
        return {
            "format": FORMAT,
            "created_by": f"epljax {self.versions.get('epljax', __version__)}",
            "study": to_document(self.study),
            "scores": self.scores,
            "quantities": self.quantities,
            "unnamed_method": self.unnamed_method,
            "functions": self.functions,
            "memory": self.memory,
            "versions": self.versions,
        }

    def continuing(self, saved: "Header") -> "Header":
        """This header for the folder of `saved`, which keeps the versions that it began under."""
        unnamed = saved.unnamed_method
        if saved.study.methods is None and self.study.methods is not None:
            plain = (name for name, own in self.study.methods.items() if own == Method())
            unnamed = next(plain, None)
        return replace(self, versions=saved.versions, unnamed_method=unnamed)

    def conflicts(self, saved: "Header") -> Sequence[str]:
        """In words, the settings under which the rows of `saved` are not rows of this study."""
        unnamed = self.continuing(saved).unnamed_method
        if saved.study.methods is None and unnamed is not None:
            saved = replace(saved, study=replace(saved.study, methods={unnamed: Method()}))
        old, new = _settings(saved), _settings(self)
        keys = [key for key in new | old if not _extends(key, old.get(key), new.get(key))]
        # Calibration draws its truths from the prior of the first method.
        if self.study.calibration and "generate" not in new and "method" not in keys:
            first_before, first_now = (each.get("method", [])[:1] for each in (old, new))
            if first_before != first_now:
                keys.append("method")
        return [_difference(key, old.get(key), new.get(key)) for key in keys]


def _settings(header: Header) -> dict:
    """All that decides the rows. The names of the functions do not."""
    settings = to_document(header.study)
    if "generate" in settings:
        settings["generate"] = "a function"
    for method in settings.get("method", []):
        method.pop("function", None)
    own = {"scores": sorted(header.scores), "quantities": sorted(header.quantities)}
    return settings | {"built-in scores": settings["scores"]} | own


def _extends(key: str, old: object, new: object) -> bool:
    """Whether a setting's new value keeps every fit that the old one had."""
    if isinstance(old, int) and isinstance(new, int) and key == "replicates":
        return new >= old
    if isinstance(old, dict) and isinstance(new, dict) and key == "factors":
        return old.keys() == new.keys() and all(set(old[x]) <= set(new[x]) for x in old)
    if isinstance(old, list | tuple) and isinstance(new, list | tuple) and old and key in _AXES:
        return all(value in new for value in old)
    return old == new


def _difference(key: str, old: object, new: object) -> str:
    there, here = (json.dumps(value, ensure_ascii=False) for value in (old, new))
    short = max(len(there), len(here)) <= _LONGEST_VALUE_SHOWN
    return f"{quote(key)} ({there} there, {here} here)" if short else quote(key)
