"""The texts and functions of boundary conditions, made ready to evaluate."""

import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from eqfree import validation as check
from eqfree.coupling.boundary import Robin, WallRule
from eqfree.equations import function_of, parse
from eqfree.equations.syntax import spelled
from eqfree.geometry.data import is_data
from eqfree.geometry.grid import AXES, PatchGrid
from eqfree.simulator.coefficients import function_on


class Term(NamedTuple):
    """A coefficient or the value of a condition.

    Attributes:
        given: A number; or a function of t, the coordinates, and then what it `reads`.
        reads: The numbers of fields, whose values on the wall it takes, and functions of the
            coordinates.
    """

    given: Any
    reads: tuple[int | Callable[..., Any], ...] = ()


class Terms(NamedTuple):
    """Those of a·u + b·∂u/∂n = value."""

    a: Term
    b: Term
    value: Term

    @property
    def is_plain(self) -> bool:
        """Whether it is linear, with real and constant coefficients."""
        fixed = all(isinstance(term.given, numbers.Real) for term in (self.a, self.b))
        return fixed and not self.value.reads


class Scope:
    """What a condition's text may name: t, the coordinates, the fields, and the parameters.

    Those are the entries of a simulator's `parameters`, and its attributes that are numbers.
    """

    def __init__(
        self, simulator: object, fields: Sequence[str], is_complex: bool, grid: PatchGrid
    ) -> None:
        self.grid, self.is_complex = grid, is_complex
        self.fields = {spelled(f) if f.isidentifier() else f: k for k, f in enumerate(fields)}
        own = getattr(simulator, "__dict__", {})
        held = {**vars(type(simulator)), **own}
        self.values = {n: v for n, v in held.items() if _is_number(v)}
        self.values = {n: v for n, v in self.values.items() if n not in ("halo", "members")}
        if isinstance(parameters := getattr(simulator, "parameters", None), Mapping):
            self.values |= {spelled(n): v for n, v in parameters.items() if str(n).isidentifier()}
        for name in ("t", "pi", *AXES[: grid.ndim]):  # as before there were parameters here
            self.values.pop(name, None)
            self.fields.pop(name, None)

    def terms(self, condition: Robin | WallRule) -> Terms | WallRule:
        if isinstance(condition, WallRule):
            return condition
        terms = Terms(*map(self._term, (condition.a, condition.b, condition.value)))
        for term in terms:
            if isinstance(term.given, complex) and not self.is_complex:
                check.numeric_array(f"A number in {condition}", term.given, float)
        return terms

    def has_parameter(self, given: Any) -> bool:
        nodes = parse(given).walk() if isinstance(given, str) else ()
        return any(node.kind == "name" and node.label in self.values for node in nodes)

    def _term(self, given: Any) -> Term:
        if not isinstance(given, str):
            return Term(given)
        used = dict.fromkeys(str(node.label) for node in parse(given).walk() if node.kind == "name")
        axes, reads = AXES[: self.grid.ndim], dict[str, Any]()
        for name in used:
            value = self.values.get(name)
            if name in self.fields:
                reads[name] = self.fields[name]
            elif callable(value) or is_data(value) or isinstance(value, str):
                value = function_of(value, axes) if isinstance(value, str) else value
                reads[name] = function_on(f"The parameter {name}", value, self.grid)
        constants = {n: v for n, v in self.values.items() if _is_number(v) and n not in self.fields}
        constants = {n: v for n, v in constants.items() if n in used or not n.startswith("_")}
        hints = [name for name in self.fields if name not in used and name.isidentifier()]
        paired = [name for name in reads if self.is_complex and name in self.fields]
        try:
            function = function_of(given, ["t", *axes, *reads], constants, paired, strict=not reads)
        except ValueError:  # again, so that a misspelt field gets its suggestion
            function_of(given, ["t", *axes, *reads, *hints], constants, paired)
            raise
        if used.keys() <= {*constants, "pi"}:
            return Term(function(*[0.0] * (1 + len(axes))).item())
        return Term(function, tuple(reads.values()))


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Complex) and not isinstance(value, bool)
