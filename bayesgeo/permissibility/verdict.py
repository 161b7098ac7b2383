"""The result of a check."""

import textwrap
from dataclasses import dataclass
from typing import Any

from bayesgeo.permissibility.spectrum import Spectrum
from bayesgeo.permissibility.witness import Witness

PERMISSIBLE, NOT_PERMISSIBLE, UNDECIDED = "permissible", "not permissible", "undecided"


@dataclass(frozen=True, eq=False, repr=False)
class Verdict:
    """Whether a model is permissible, and why.

    verdict: "permissible", "not permissible" or "undecided". Only the first is true in an `if`.
    criterion: what decided it, such as "necessary condition" or "first criterion".
    witness: for a rejection, sites and weights with a negative variance, if any were found.
    frequencies, tolerance: for a numerical pass, the lowest and highest angular frequency checked,
        and how far below zero the spectrum could lie there unseen, relative to its bound.
    """

    verdict: str
    criterion: str
    reason: str
    witness: Witness | None = None
    spectrum: Spectrum | None = None
    frequencies: tuple[float, float] | None = None
    tolerance: float | None = None

    def __bool__(self) -> bool:
        return self.verdict == PERMISSIBLE

    def to_dict(self) -> dict[str, Any]:
        """Everything but the spectrum, as JSON values."""
        found = self.witness
        return {
            "verdict": self.verdict,
            "reason": self.reason,
            "criterion": self.criterion,
            "frequencies": self.frequencies and list(self.frequencies),
            "tolerance": self.tolerance,
            "witness": found
            and {
                "variance": found.variance,
                "sites": found.sites.tolist(),
                "weights": found.weights.tolist(),
            },
        }

    def witness_text(self) -> str:
        """The witness in words, and as a table if it is small."""
        if not (found := self.witness):
            return "No witness was found."
        count = len(found.weights)
        sites = f"{count:,} sites" if count > 1 else "one site"
        text = f"A weighted sum over {sites} has the variance {found.variance:.4g}."
        if not found.is_small:
            return text
        header = [*"xyz"[: found.sites.shape[1]], "weight"]
        rows = [
            [f"{v + 0.0:.8g}" for v in (*s, w)]
            for s, w in zip(found.sites, found.weights, strict=True)
        ]
        return "\n".join(
            [text, *("".join(f"{cell:>16}" for cell in row) for row in [header, *rows])]
        )

    def __repr__(self) -> str:
        lines = [f"{self.verdict} ({self.criterion})", textwrap.fill(self.reason, 100)]
        return "\n".join(lines + [self.witness_text()] * (self.verdict == NOT_PERMISSIBLE))
