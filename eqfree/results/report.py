"""A list of checks, and how each went."""

import textwrap
from dataclasses import dataclass
from typing import Literal

from eqfree.results import display

Status = Literal["pass", "note", "skip", "fail"]
# How the checks are printed. Any other prints as its name.
_TITLES = {
    "shapes": "array shapes",
    "lifting": "lift and restrict",
    "seed": "repeatable runs",
    "edges": "response to edges",
    "halo": "halo width",
    "batching": "independent patches",
    "checkpoint": "checkpoints",
    "seams": "consistent edges",
    "gap": "spectral gap",
}


@dataclass(frozen=True)
class Finding:
    """The outcome of one check in a `Report`.

    Attributes:
        name: The name of the check.
        status: `"pass"`, `"fail"`, `"note"` if it deserves a look, or `"skip"` if it was not made.
        detail: What was found and what to do, in words.

    Examples:
        >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=16, points=5, ratio=0.2)
        >>> heat = ef.PatchScheme(microsims.GinzburgLandau(alpha=0), grid)  # u_t = u_xx
        >>> finding = ef.check_simulator(heat).findings[0]
        >>> finding.name, finding.status
        ('shapes', 'pass')
    """

    name: str
    status: Status
    detail: str

    @property
    def title(self) -> str:
        """The check's name in plain words, as a report prints it."""
        return _TITLES.get(self.name, self.name)


@dataclass(frozen=True, repr=False)
class Report:
    """The outcomes of a list of checks, as `check_simulator` returns them.

    Print it to read them. It is true if no check failed.

    Attributes:
        title: What was checked.
        findings: A `Finding` for each check.

    Examples:
        >>> grid = ef.PatchGrid((0, 2 * np.pi), patches=16, points=5, ratio=0.2)
        >>> heat = ef.PatchScheme(microsims.GinzburgLandau(alpha=0), grid)  # u_t = u_xx
        >>> report = ef.check_simulator(heat)
        >>> report.ok, report.failed
        (True, ())
    """

    title: str
    findings: tuple[Finding, ...]

    @property
    def failed(self) -> tuple[str, ...]:
        """The names of the checks that failed."""
        return self._named("fail")

    @property
    def skipped(self) -> tuple[str, ...]:
        """The names of the checks that could not be made."""
        return self._named("skip")

    @property
    def ok(self) -> bool:
        """Whether no check failed. Some may have been skipped, or have a note."""
        return not self.failed

    def _named(self, status: Status) -> tuple[str, ...]:
        return tuple(finding.name for finding in self.findings if finding.status == status)

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        width = max(len(finding.title) for finding in self.findings)
        lines = [self.title]
        for one in self.findings:
            start = f"  {_shown(one.status)}  {one.title:{width}}  "
            indent = " " * len(start)
            lines += textwrap.wrap(one.detail, 100, initial_indent=start, subsequent_indent=indent)
        return "\n".join([*lines, self._verdict()])

    def _repr_html_(self) -> str:
        rows = ((one.title, _shown(one.status), one.detail) for one in self.findings)
        heading, verdict = display.paragraph(self.title, True), display.paragraph(self._verdict())
        return heading + display.table(rows) + verdict

    def _verdict(self) -> str:
        remarks = []
        for status, label in {
            "fail": "Failed",
            "skip": "Not checked",
            "note": "See the notes on",
        }.items():
            if titles := [one.title for one in self.findings if one.status == status]:
                remarks.append(f"{label}: {', '.join(titles)}.")
        verdict = [] if self.failed else ["No check failed." if remarks else "All checks pass."]
        return " ".join(verdict + remarks)


def _shown(status: Status) -> str:
    return "FAIL" if status == "fail" else status
