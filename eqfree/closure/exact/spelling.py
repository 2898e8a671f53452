"""How the pieces of a formula are written, in plain text and in LaTeX."""

import unicodedata
from collections.abc import Sequence
from typing import Any

import sympy

_WIDTH = 96
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class Text:
    """Plain text, with Unicode for Greek letters and powers."""

    def symbol(self, name: str) -> str:
        if name.islower() and name.isalpha():
            try:
                return unicodedata.lookup(f"GREEK SMALL LETTER {name.replace('lambda', 'lamda')}")
            except KeyError:
                pass
        return name

    def power(self, text: str, n: int) -> str:
        return text if n == 1 else text + str(n).translate(_RAISED)

    def difference(self, k: int, axis: str) -> str:
        return self.power("μ" * (k % 2) + "δ" + (axis and f"_{axis}"), k)

    def indexed(self, name: str, offset: tuple[int, ...]) -> str:
        return f"{name}[{','.join(map(str, offset))}]"

    def rate(self, name: str) -> str:
        return f"d{name}/dt"

    def subscript(self, name: str, axes: str) -> str:
        return f"{name}_{axes}"

    def other(self, expression: Any) -> str:
        return f"({expression})"

    def quotient(self, above: list[str], below: list[str], body: str) -> str:
        top = " ".join([*above, body] if body else above) or "1"
        if not below:
            return top
        return f"{top}/{below[0]}" if len(below) == 1 else f"{top}/({' '.join(below)})"

    def bracket(self, parts: Sequence[str]) -> str:
        return f"({joined(parts)})"

    def remainder(self, inside: str) -> str:
        return f"O({inside})"

    def equations(self, rates: list[tuple[str, list[str]]]) -> str:
        lines = []
        for name, groups in rates:
            head = f"{name} ="
            for index, group in enumerate(groups):
                line = " " * (len(head) - 2) if index else head
                pieces = group.replace(" + ", "\n+ ").replace(" - ", "\n- ").split("\n")
                for piece in pieces if index else [joined(pieces[:1]), *pieces[1:]]:
                    if len(line + piece) > _WIDTH and line.strip():
                        lines.append(line)
                        line = " " * (len(head) + 4)
                    line += " " + piece
                lines.append(line)
        return "\n".join(lines).replace("-", "−")


class Latex(Text):
    """LaTeX, for math mode."""

    def symbol(self, name: str) -> str:
        return self.other(sympy.Symbol(name))

    def power(self, text: str, n: int) -> str:
        return text if n == 1 else f"{text}^{{{n}}}"

    def difference(self, k: int, axis: str) -> str:
        return self.power(r"\mu" * (k % 2) + r"\delta" + (axis and f"_{axis}"), k) + " "

    def indexed(self, name: str, offset: tuple[int, ...]) -> str:
        return f"{{{name}}}_{{{','.join(map(str, offset))}}}"

    def rate(self, name: str) -> str:
        return rf"\frac{{d{name}}}{{dt}}"

    def subscript(self, name: str, axes: str) -> str:
        return f"{{{name}}}_{{{axes}}}"

    def other(self, expression: Any) -> str:
        return str(sympy.latex(expression))

    def quotient(self, above: list[str], below: list[str], body: str) -> str:
        top = " ".join(above)
        front = rf"\frac{{{top or 1}}}{{{' '.join(below)}}}" if below else top
        return f"{front} {body}".strip() or "1"

    def bracket(self, parts: Sequence[str]) -> str:
        rows = [" ".join(parts[start : start + 4]) for start in range(0, len(parts), 4)]
        return r"\big(" + " \\\\\n&\\qquad ".join(rows).removeprefix("+ ") + r"\big)"

    def remainder(self, inside: str) -> str:
        return rf"\mathcal{{O}}({inside})"

    def equations(self, rates: list[tuple[str, list[str]]]) -> str:
        lines = []
        for name, groups in rates:
            lines.append(f"{name} ={{}}& {joined(groups[:1])}")
            lines += [f"&{group}" for group in groups[1:]]
        return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"


def joined(parts: Sequence[str]) -> str:
    """A sum, from terms that each begin with their sign."""
    return " ".join(parts).removeprefix("+ ")
