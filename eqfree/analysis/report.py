"""A list of checks, and how each went."""

import textwrap
from dataclasses import dataclass
from typing import Literal, NamedTuple


class Finding(NamedTuple):
    """One check. A `"note"` deserves a look, but is no failure."""

    name: str
    status: Literal["pass", "note", "fail"]
    detail: str


@dataclass(frozen=True, repr=False)
class Report:
    """A printable list of checks.

    Attributes:
        title: What was checked.
        findings: For each check, its `name`, its `status` (`"pass"`, `"note"` or `"fail"`), and a
            `detail` in words.
    """

    title: str
    findings: tuple[Finding, ...]

    @property
    def failed(self) -> tuple[str, ...]:
        """The names of the checks that failed."""
        return tuple(finding.name for finding in self.findings if finding.status == "fail")

    @property
    def ok(self) -> bool:
        """Whether no check failed."""
        return not self.failed

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        width = max(len(finding.name) for finding in self.findings)
        lines = [self.title]
        for name, status, detail in self.findings:
            start = f"  {status.upper() if status == 'fail' else status}  {name:{width}}  "
            indents = {"initial_indent": start, "subsequent_indent": " " * len(start)}
            lines += textwrap.TextWrapper(100, **indents).wrap(detail)  # type: ignore[arg-type]
        lines.append("All checks pass." if self.ok else f"Failed: {', '.join(self.failed)}.")
        return "\n".join(lines)
