"""A model in the centred difference δ and the mean μ, as text or LaTeX.

Each function of one neighbour's values is rewritten by Stirling's series. An operator has a power
per axis: δᵏ if k is even, μδᵏ if it is odd. With no axis shown, δᵏ is summed over the axes.
"""

import functools
import itertools
import math
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from eqfree.grid import AXES
from eqfree.manifold.equivalent import Powers, Sites, terms
from eqfree.manifold.expansion import Problem

# A product of (operator, operand), and the coefficient of each: a polynomial in the parameters.
Product = tuple[tuple[tuple[int, ...], Powers], ...]
Sum = dict[Product, dict[Powers, Fraction]]

_MOST_PRODUCTS = 200_000  # beyond this, rewriting is slow and no easier to read
_WIDTH = 96


@functools.cache
def _shift(offset: tuple[int, ...]) -> list[tuple[tuple[int, ...], Fraction]]:
    """The shift by `offset`, as a sum of operators."""
    axes = []
    for p in offset:
        weights = [Fraction(1)]
        for k in range(1, abs(p) + 1):
            c = p * math.prod(p * p - j * j for j in range(1, k))
            weights += [
                Fraction(c, math.factorial(2 * k - 1)),
                Fraction(c * p, math.factorial(2 * k)),
            ]
        axes.append(list(enumerate(weights)))
    return [
        (tuple(k for k, _ in parts), Fraction(math.prod(w for _, w in parts)))
        for parts in itertools.product(*axes)
    ]


def _ordered(powers: Iterable[tuple[Any, int]]) -> Powers:
    return tuple(sorted(((b, n) for b, n in powers if n), key=lambda f: _name(f[0])))


@functools.lru_cache(maxsize=1024)
def _name(base: Any) -> tuple[bool, bool, str]:
    return not base.is_Atom and not base.is_Indexed, str(base) != "gamma", str(base)


@functools.lru_cache(maxsize=4096)
def _key(powers: Powers) -> tuple[Any, ...]:
    return sum(abs(n) for _, n in powers), [(_name(base), -n) for base, n in powers]


def _merged(parts: Iterable[Powers]) -> Powers:
    total: Counter[Any] = Counter()
    for part in parts:
        total.update(dict(part))
    return _ordered(total.items())


def _collected(entries: Iterable[tuple[Product, Powers, Fraction]]) -> Sum:
    total: dict[tuple[Product, Powers], Fraction] = defaultdict(Fraction)
    for product, constants, number in entries:
        total[product, constants] += number
    result: Sum = {}
    for (product, constants), number in total.items():
        if number:
            result.setdefault(product, {})[constants] = number
    return result


def _in_differences(sites: Sites) -> Iterator[tuple[Product, Fraction]]:
    operands = [_ordered(powers) for _, powers in sites]
    for choice in itertools.product(*(_shift(offset) for offset, _ in sites)):
        parts = [(op, operand) for (op, _), operand in zip(choice, operands, strict=True)]
        bare = _merged(operand for op, operand in parts if not any(op))
        acted = sorted((p for p in parts if any(p[0])), key=lambda p: (p[0][::-1], _key(p[1])))
        yield (((), bare), *acted), Fraction(math.prod(weight for _, weight in choice))


def _fold_axes(total: Sum, dim: int) -> Sum:
    """Join δ_xᵏ + δ_yᵏ + … into δᵏ, an operator with one entry."""
    for product in list(total):
        if dim > 1 and len(product) == 2 and product in total:
            bare, (op, operand) = product
            k = sum(op)
            along = [tuple(k * (a == b) for b in range(dim)) for a in range(dim)]
            family = [(bare, (one, operand)) for one in along]
            if k % 2 == 0 and all(total.get(member) == total[product] for member in family):
                total[bare, ((k,), operand)] = total[product]
                for member in family:
                    del total[member]
    return total


def _shortest(group: list[tuple[Fraction, Powers, Sites]], dim: int) -> tuple[Sum, bool]:
    """The sum in differences, unless grid values are far shorter; and whether it is in those."""
    plain = _collected(
        (tuple((offset, _ordered(powers)) for offset, powers in sites), constants, number)
        for number, constants, sites in group
    )
    work = sum(math.prod(len(_shift(offset)) for offset, _ in sites) for *_, sites in group)
    if work <= _MOST_PRODUCTS:
        differences = _collected(
            (product, constants, number * weight)
            for number, constants, sites in group
            for product, weight in _in_differences(sites)
        )
        if len(_fold_axes(differences, dim)) <= 2 * len(plain):
            return differences, False
    return plain, True


class Text:
    """The layout of a model, with the spellings of plain text."""

    def symbol(self, name: str) -> str:
        if name.islower() and name.isalpha():
            try:
                return unicodedata.lookup(f"GREEK SMALL LETTER {name.replace('lambda', 'lamda')}")
            except KeyError:
                pass
        return name

    def power(self, text: str, n: int) -> str:
        return (
            text if n == 1 else text + str(n).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
        )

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
        return top + (
            "/" + (below[0] if len(below) == 1 else f"({' '.join(below)})") if below else ""
        )

    def bracket(self, parts: Sequence[str]) -> str:
        return f"({_joined(parts)})"

    def remainder(self, inside: str) -> str:
        return f"O({inside})"

    def equations(self, rates: list[tuple[str, list[str]]]) -> str:
        lines = []
        for name, groups in rates:
            head = f"{name} ="
            for index, group in enumerate(groups):
                line = " " * (len(head) - 2) if index else head
                pieces = group.replace(" + ", "\n+ ").replace(" - ", "\n- ").split("\n")
                for piece in pieces if index else [_joined(pieces[:1]), *pieces[1:]]:
                    if len(line + piece) > _WIDTH and line.strip():
                        lines.append(line)
                        line = " " * (len(head) + 4)
                    line += " " + piece
                lines.append(line)
        return "\n".join(lines).replace("-", "−")

    def model(self, problem: Problem, rates: Sequence[Any]) -> str:
        """Every field's equation, with a line for each power of the small parameters."""
        cut, equations = problem.truncation, []
        dropped = [
            self.power(self.symbol(s), n) for s, n in zip(cut.small, cut.orders, strict=True)
        ]
        remainder = self.remainder((" + " if cut.total else ", ").join(dropped))
        for (name, _), rate in zip(problem.equations, rates, strict=True):
            groups = defaultdict(list)
            for number, constants, sites in terms(rate):
                named = {_name(base)[2]: n for base, n in constants}
                powers = [named.get(small, 0) for small in cut.small]
                groups[sum(powers), *powers[::-1]].append((number, _ordered(constants), sites))
            lines = [self.group(*_shortest(groups[key], problem.dim)) for key in sorted(groups)]
            equations.append((self.rate(self.symbol(name.upper())), [*lines, f"+ {remainder}"]))
        return self.equations(equations)

    def pde(self, rates: dict[str, Any], order: int) -> str:
        """Equivalent PDEs, with a line for each power of H."""
        equations, remainder = [], self.remainder(self.power("H", order))
        for name, rate in rates.items():
            groups: dict[int, Sum] = defaultdict(dict)
            for number, factors, _ in terms(rate):
                own = _ordered(f for f in factors if not f[0].is_Symbol)
                constants = _ordered(f for f in factors if f[0].is_Symbol)
                group = groups[dict(constants).get(sympy.Symbol("H"), 0)]
                group.setdefault((((), own),), {})[constants] = number
            lines = [self.group(groups[power], plain=False) for power in sorted(groups)]
            equations.append((self.subscript(self.symbol(name), "t"), [*lines, f"+ {remainder}"]))
        return self.equations(equations)

    def group(self, total: Sum, plain: bool) -> str:
        """A sum, with what its terms have in common in front."""
        products = sorted(
            total,
            key=lambda p: (
                len(p),
                [(sum(op), len(op), op[::-1]) for op, _ in p],
                [_key(f) for _, f in p],
            ),
        )
        rows = [sorted(total[p].items(), key=lambda entry: _key(entry[0])) for p in products]
        leads = [row[0][1] for row in rows]
        content = Fraction(
            math.gcd(*(c.numerator for c in leads)) * (1 if leads[0] > 0 else -1),
            math.lcm(*(c.denominator for c in leads)),
        )
        every = [dict(constants) for row in rows for constants, _ in row]
        common = _ordered(
            (base, min(m.get(base, 0) for m in every)) for base in set().union(*every)
        )
        inverse = tuple((base, -n) for base, n in common)
        parts = []
        for product, row, lead in zip(products, rows, leads, strict=True):
            body, constants = self.product(product, plain), _merged([row[0][0], inverse])
            if len(row) > 1:
                inner = [self.term(c / lead, _merged([m, inverse]), "") for m, c in row]
                body, constants = f"({_joined(inner)}) {body}".strip(), ()
            parts.append(self.term(lead / content, constants, body))
        if len(parts) > 1 and content == 1 and not common:
            return " ".join(parts)
        body = self.bracket(parts) if len(parts) > 1 else _joined(parts)
        return self.term(content, common, "" if body == "1" else body)

    def term(self, number: Fraction, constants: Powers, body: str) -> str:
        """A product, after its sign."""
        above = [str(abs(number.numerator))] * (abs(number.numerator) != 1)
        below = [str(number.denominator)] * (number.denominator != 1)
        for base, n in constants:
            (above if n > 0 else below).append(self.power(self.base(base), abs(n)))
        return ("- " if number < 0 else "+ ") + self.quotient(above, below, body)

    def base(self, base: Any, offset: tuple[int, ...] = ()) -> str:
        if base.is_Indexed:
            name = self.symbol(str(base.base))
            return self.indexed(name, offset) if offset else name
        if base.is_Symbol or base is sympy.pi:
            return self.symbol(str(base))
        if isinstance(base, AppliedUndef):
            return self.symbol(base.name)
        if base.is_Derivative:
            return self.subscript(self.base(base.expr), "".join(map(str, base.variables)))
        if not base.is_Add:
            return self.other(base)
        parts = [
            self.term(c, _ordered(constants), " ".join(self.operand(f, offset) for _, f in sites))
            for c, constants, sites in terms(base)
        ]
        return f"({_joined(parts)})"

    def operand(self, powers: Powers, offset: tuple[int, ...] = ()) -> str:
        return " ".join(self.power(self.base(base, offset), n) for base, n in powers)

    def product(self, product: Product, plain: bool) -> str:
        if plain:
            return " ".join(self.operand(powers, offset) for offset, powers in product)
        factors = [self.operand(product[0][1])]
        for (op, powers), n in Counter(product[1:]).items():
            axes = AXES[: len(op)] if len(op) > 1 else [""]
            operator = "".join(self.difference(k, a) for k, a in zip(op, axes, strict=True) if k)
            simple = len(powers) == 1 and powers[0][1] == 1
            text = operator + (self.operand(powers) if simple else f"({self.operand(powers)})")
            factors.append(text if n == 1 else self.power(f"({text})", n))
        return " ".join(factors).strip()


class Latex(Text):
    """The same layout in LaTeX."""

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
            lines.append(f"{name} ={{}}& {_joined(groups[:1])}")
            lines += [f"&{group}" for group in groups[1:]]
        return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"


def _joined(parts: Sequence[str]) -> str:
    return " ".join(parts).removeprefix("+ ")


TEXT, LATEX = Text(), Latex()
