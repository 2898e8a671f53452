"""A list of checks, and how each went."""

import textwrap
from dataclasses import dataclass
from typing import Literal

Status = Literal["pass", "note", "skip", "fail"]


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
        width = max(len(finding.name) for finding in self.findings)
        lines = [self.title]
        for one in self.findings:
            start = f"  {'FAIL' if one.status == 'fail' else one.status}  {one.name:{width}}  "
            indent = " " * len(start)
            lines += textwrap.wrap(one.detail, 100, initial_indent=start, subsequent_indent=indent)
        groups = {
            "Failed": self.failed,
            "Not checked": self.skipped,
            "See the notes on": self._named("note"),
        }
        remarks = [f"{label}: {', '.join(names)}." for label, names in groups.items() if names]
        verdict = [] if self.failed else ["No check failed." if remarks else "All checks pass."]
        return "\n".join([*lines, " ".join(verdict + remarks)])
