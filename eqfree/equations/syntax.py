"""From text to a tree. Nothing is evaluated here, and no name has a meaning yet."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Literal, NamedTuple

_LONGEST = 10_000
_DEEPEST = 32
_LONGEST_WORD = 100
_LARGEST_EXPONENT = 308

# One character for one, so that places in the text stay true.
_SIGNS = str.maketrans("−–—‐‑×·⋅∗÷", "-----****/")
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_NAME = rf"[^\W\d{_RAISED}][^\W{_RAISED}]*"
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?:[jJ](?!\w))?)"
    rf"|(?P<raised>⁻?[{_RAISED}]+)|(?P<name>{_NAME})|(?P<sign>\*\*|[-+*/^(),])|(?P<other>\S)"
)
_HINTS = {
    "=": "Give only the right-hand side.",
    "∇": "Write laplace(u), gradient(u) or divergence(...).",
    **dict.fromkeys("[]{}", "Use round brackets."),
    ".": "Write plain names, such as sin(x), and * for a product.",
}


class Place(NamedTuple):
    """A character of the user's text."""

    text: str
    at: int

    def error(self, message: str) -> ValueError:
        """An error that shows the text, with a caret under this place."""
        start, end = max(0, self.at - 50), self.at + 30
        shown = "".join(c if c.isprintable() else " " for c in self.text[start:end])
        before, after = "…" * (start > 0), "…" * (end < len(self.text))
        indent = " " * (len(before) + self.at - start)
        return ValueError(f"{message}\n    {before}{shown}{after}\n    {indent}^")


@dataclass(frozen=True)
class Node:
    """A piece of an expression.

    Attributes:
        kind: A `"chain"` joins its arguments from the left, by the signs in `label`.
        label: A number's exact value, the name of a variable or function, or a chain's signs.
    """

    kind: Literal["number", "imaginary", "name", "call", "negative", "power", "chain"]
    label: Fraction | str
    arguments: tuple["Node", ...]
    place: Place = field(compare=False, repr=False)

    def walk(self, closed: str = "") -> Iterator["Node"]:
        """This node and all those inside it, but for what is inside a call of `closed`."""
        yield self
        for argument in () if (self.kind, self.label) == ("call", closed) else self.arguments:
            yield from argument.walk(closed)


def parse(text: str) -> Node:
    """The tree of an expression. A mistake raises a `ValueError` that points at its place."""
    if not isinstance(text, str):
        raise TypeError(f'An expression must be text, such as "sin(x)", but is {text!r:.80}.')
    if len(text) > _LONGEST:
        raise ValueError(
            f"The expression has {len(text):,} characters, but the limit is {_LONGEST:,}. "
            "Write it as a Python function."
        )
    parser = _Parser(text)
    tree = parser.sum()
    if parser.next.kind != "end":
        raise parser.unexpected()
    return tree


def spelled(name: str) -> str:
    """The one spelling of a name: α is alpha, Ω is Omega and k₁ is k1."""
    if not isinstance(name, str):
        raise TypeError(f'A name must be text, such as "alpha", but is {name!r:.80}.')
    if name.isascii() and name.isidentifier():
        return name
    if not _is_name(name):
        raise ValueError(
            f"{name!r:.80} is not a valid name. Use a letter, then letters, digits or _."
        )
    return "".join(map(_spelled_letter, unicodedata.normalize("NFKC", name)))


def _is_name(word: str) -> bool:
    """Unicode counts ½ and ⁿ as parts of words, but a reader takes them for arithmetic."""
    return (
        re.fullmatch(_NAME, word) is not None
        and unicodedata.normalize("NFKC", word).isidentifier()
        and not any(unicodedata.decomposition(c).startswith("<super>") for c in word)
    )


def _spelled_letter(letter: str) -> str:
    greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(letter, ""))
    if not greek:
        return letter
    word = greek[2].replace("LAMDA", "LAMBDA")
    return word.lower() if greek[1] == "SMALL" else word.capitalize()


class _Token(NamedTuple):
    kind: str  # a sign is its own kind
    text: str
    place: Place


def _tokens(text: str) -> Iterator[_Token]:
    for match in _TOKEN.finditer(text.translate(_SIGNS)):
        kind, word, place = str(match.lastgroup), match[0], Place(text, match.start())
        if len(word) > _LONGEST_WORD:
            raise place.error(f"This is over {_LONGEST_WORD} characters long. Shorten it.")
        if kind == "other" or (kind == "name" and not _is_name(word)):
            hint = _HINTS.get(word, "Use numbers, names, brackets and + - * / ^.")
            raise place.error(f"{word!r} has no meaning in an expression. {hint}")
        yield _Token(word.replace("**", "^") if kind == "sign" else kind, word, place)
    yield _Token("end", "", Place(text, len(text)))


def _number(word: str, place: Place) -> Node:
    if word[-1] in "jJ":
        return Node("imaginary", _number(word[:-1], place).label, (), place)
    if abs(int(word.lower().partition("e")[2] or 0)) > _LARGEST_EXPONENT:
        raise place.error(f"{word} is beyond double precision. Rescale the problem.")
    return Node("number", Fraction(word), (), place)


class _Parser:
    """One method for each level of precedence, from the loosest."""

    def __init__(self, text: str) -> None:
        self.tokens, self.depth = _tokens(text), 0
        self.next = next(self.tokens)

    def take(self) -> _Token:
        token, self.next = self.next, next(self.tokens, self.next)
        return token

    def sum(self) -> Node:
        return self.chain(("+", "-"), self.product)

    def product(self) -> Node:
        return self.chain(("*", "/"), self.signed)

    def chain(self, allowed: tuple[str, ...], operand: Callable[[], Node]) -> Node:
        signs, parts = "", [operand()]
        while self.next.kind in allowed:
            signs += self.take().kind
            parts.append(operand())
        return Node("chain", signs, tuple(parts), parts[0].place) if signs else parts[0]

    def signed(self) -> Node:
        self.depth += 1  # every recursion passes through here
        if self.depth > _DEEPEST:
            raise self.next.place.error(f"This is nested over {_DEEPEST} deep. Simplify it.")
        if self.next.kind in ("+", "-"):
            sign, node = self.take(), self.signed()
            if sign.kind == "-":
                node = Node("negative", "-", (node,), sign.place)
        else:
            node = self.power()
        self.depth -= 1
        return node

    def power(self) -> Node:
        base = self.atom()
        if self.next.kind not in ("^", "raised"):
            return base
        token = self.take()
        if token.kind == "^":
            exponent = self.signed()
        else:
            digits = unicodedata.normalize("NFKC", token.text).translate(_SIGNS)
            exponent = _number(digits, token.place)
        return Node("power", "^", (base, exponent), token.place)

    def atom(self) -> Node:
        token = self.take()
        if token.kind == "number":
            return _number(token.text, token.place)
        if token.kind == "(":
            inside = self.sum()
            self.close(token)
            return inside
        if token.kind != "name":
            found = repr(token.text) if token.text else "the end of the text"
            raise token.place.error(f"Expected a number, a name or '(', but found {found}.")
        if self.next.kind != "(":
            return Node("name", spelled(token.text), (), token.place)
        bracket, arguments = self.take(), [self.sum()]
        while self.next.kind == ",":
            self.take()
            arguments.append(self.sum())
        self.close(bracket)
        return Node("call", spelled(token.text), tuple(arguments), token.place)

    def close(self, bracket: _Token) -> None:
        if self.next.kind == "end":
            raise bracket.place.error("This bracket is never closed. Add ')'.")
        if self.next.kind != ")":
            raise self.unexpected()
        self.take()

    def unexpected(self) -> ValueError:
        kind, word, place = self.next
        if kind in ("number", "name", "("):
            return place.error(f"An operator is missing before {word!r}. Write * for a product.")
        return place.error(f"{word!r} is out of place. Remove it, or check the brackets.")
