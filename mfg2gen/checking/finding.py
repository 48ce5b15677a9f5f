"""One line of a report."""

from typing import Any, NamedTuple

import numpy as np

from mfg2gen.base.arrays import Array, Mask


class Finding(NamedTuple):
    """This is the outcome of one test.

    Attributes:
        claim: What was tested.
        status: It is "proved", "sampled" or "failed".
        detail: The reason, or a counter-example.
        required: Whether a failure means that results cannot be trusted, and not that a valid model lacks a property.
    """

    claim: str
    status: str
    detail: str = ""
    required: bool = False

    @property
    def sign(self) -> str:
        """This is the status; but "no" for a property that the model lacks, and may."""
        return "no" if self.status == "failed" and not self.required else self.status

    def line(self, status: str, remark: str = "") -> str:
        """Write the finding as one line.

        Args:
            status: The word to begin with.
            remark: What to add to the claim.

        Returns:
            The line.
        """
        return f"{status:8} {self.claim}{remark}{': ' + self.detail if self.detail else ''}"

    def __str__(self) -> str:
        return self.line(self.status, " (information)" if self.sign == "no" else "")


def sampled(claim: str, broken: Mask, required: bool = False, /, **shown: Any) -> Finding:
    """Return a pass, or the first counter-example with the values in `shown`."""
    if not broken.any():
        return Finding(claim, "sampled", f"{broken.size} points", required)
    k = tuple(np.argwhere(broken)[0])
    example = ", ".join(f"{name} = {np.broadcast_to(v, broken.shape)[k]:.6g}" for name, v in shown.items())
    return Finding(claim, "failed", f"at {example}", required)


def first_failure(findings: list[Finding]) -> Finding:
    """Return the first of several findings on one claim that failed."""
    return next((finding for finding in findings if finding.status == "failed"), findings[0])


def differs(ours: Array, theirs: Array, tolerance: float, slack: Array | float = 0.0) -> Mask:
    """Tell whether they are apart by more than `tolerance` of their usual size, in any units.

    NaN agrees with nothing.
    """
    sizes = np.abs(theirs[np.isfinite(theirs)])
    usual = np.quantile(sizes, 0.75) if sizes.size else 0.0
    with np.errstate(invalid="ignore"):
        close = np.abs(ours - theirs) <= tolerance * (usual + np.abs(theirs)) + slack
    return np.asarray(~(close & np.isfinite(theirs)) & (ours != theirs))
