"""A list of checks, and how each went."""

import textwrap
from dataclasses import dataclass
from typing import Literal

Status = Literal["pass", "note", "skip", "fail"]


@dataclass(frozen=True)
class Finding:
    """One check of a `Report`.

    Attributes:
        name: Which check it is.
        status: `"pass"`, `"fail"`, `"note"` if it deserves a look, or `"skip"` if it was not made.
        detail: What was found and what to do, in words.
    """

    name: str
    status: Status
    detail: str


@dataclass(frozen=True, repr=False)
class Report:
    """A printable list of checks.

    Attributes:
        title: What was checked.
        findings: One for each check.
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
