"""Equations as text: `syntax` parses, `discretize` puts them on a lattice, `codegen` compiles."""

from eqfree.equations.discretize import discretize
from eqfree.equations.expressions import constant, function_of
from eqfree.equations.formula import Formula, Step, evaluate
from eqfree.equations.syntax import Node, parse
from eqfree.equations.system import Equations

__all__ = [
    "Equations",
    "Formula",
    "Node",
    "Step",
    "constant",
    "discretize",
    "evaluate",
    "function_of",
    "parse",
]
