"""Options that several commands share. Each has the name of the library's argument."""

import argparse
import re
from typing import Any

from eqfree.cli.case import Case, read_case
from eqfree.equations.expressions import constant
from eqfree.equations.syntax import spelled


def protected(word: str) -> str:
    """A word such as -pi or -1e-3, with a space in front so that argparse takes it for a value."""
    return f" {word}" if word.startswith("-") and word[1:2] != "-" and word != "-h" else word


def path(text: str) -> str:
    """The name of a file."""
    if not text.strip():
        raise argparse.ArgumentTypeError("the name is empty.")
    return text[1:] if text.startswith(" -") else text


def number(text: str) -> float:
    """A real number, or an expression for one."""
    found = _scalar(text)
    if isinstance(found, complex):
        raise argparse.ArgumentTypeError(f"{text.strip()!r:.80} is complex. Give a real number.")
    return found


def _scalar(text: str) -> float | complex:
    try:
        value: float | complex = constant(text.strip())
    except ValueError as error:
        raise argparse.ArgumentTypeError(f"{text.strip()!r:.80} is no number. {error}") from None
    return value


def add_case(parser: argparse.ArgumentParser, **how: Any) -> None:
    """Declare a case file, and changes to it. `case_of` reads them."""
    parser.add_argument("case", type=path, help="a TOML case file", **how)
    add_set(parser)


def case_of(args: argparse.Namespace) -> Case:
    """The case, with its changes."""
    return read_case(args.case).changed(by_name(args.set, "--set"))


def add_set(parser: argparse.ArgumentParser) -> None:
    """Declare `--set`, a list of names and values."""
    parser.add_argument(
        "--set",
        type=_setting,
        nargs="+",
        action="extend",
        default=[],
        metavar="NAME=VALUE",
        help="give numbers to arguments of the simulator, or to its parameters",
    )


def _setting(text: str) -> tuple[str, complex]:
    name, sign, value = (part.strip() for part in text.partition("="))
    if not (name and sign):
        raise argparse.ArgumentTypeError(f"{text!r:.80} is not like beta=0.5.")
    return name, int(value) if re.fullmatch(r"\d{1,99}", value) else _scalar(value)


def by_name(pairs: list[tuple[str, Any]], where: str) -> dict[str, Any]:
    """The pairs, if no name comes twice."""
    names = [spelled(name) for name, _ in pairs]
    if twice := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"{twice[0]} is given twice in {where}. Give it once.")
    return dict(pairs)


def add_state(parser: argparse.ArgumentParser, flag: str, meaning: str, nargs: str = "+") -> None:
    """Declare a state. `by_field` reads it."""
    form = 'an expression such as "sin(x)", or "u=..." "v=..."'
    parser.add_argument(flag, nargs=nargs, metavar="STATE", help=f"{meaning}; {form}")


def by_field(texts: list[str]) -> str | dict[str, str]:
    """One expression, or several like "u=..." by field."""
    if len(texts) == 1 and "=" not in texts[0]:
        return texts[0].strip()
    parts = [text.partition("=") for text in texts]
    if not all(name.strip().isidentifier() and sign for name, sign, _ in parts):
        raise ValueError(
            f'Give one expression in quotes, or each field as "u=..." "v=...", not {texts}.'
        )
    return by_name([(name.strip(), text) for name, _, text in parts], str(texts))


def given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Those of the options that the user gave, so that the defaults are the library's own."""
    found = {name: getattr(args, name) for name in names if getattr(args, name) is not None}
    states = ("initial", "about", "guess")
    return {name: by_field(value) if name in states else value for name, value in found.items()}


def refuse(args: argparse.Namespace, names: tuple[str, ...], reason: str) -> None:
    """Refuse options that would have no effect."""
    for name in names:
        if getattr(args, name) not in (None, []):
            raise ValueError(f"--{name} is for {reason}")


def add_model(parser: Any, *, required: bool) -> None:
    """Declare how to derive a model, in a parser or a group of its options."""
    inside = parser.add_mutually_exclusive_group(required=required)
    inside.add_argument("--subgrid", type=int, metavar="N", help="2N + 1 points per axis")
    inside.add_argument(
        "--continuum", action="store_true", default=None, help="no lattice inside the elements"
    )
    parser.add_argument(
        "--order", type=_order, required=required, help="a total, such as 3, or gamma=3,alpha=2"
    )


def _order(text: str) -> int | dict[str, int]:
    try:
        if "=" not in text:
            return int(text)
        pairs = [item.split("=") for item in text.split(",")]
        return by_name([(name.strip(), int(n)) for name, n in pairs], "--order")
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is no order. Write 3, or each name once, as in gamma=3,alpha=2."
        ) from None


def add_picture(parser: argparse.ArgumentParser, default: str | None = None) -> None:
    """Declare `--out` for a picture."""
    note = f" (default: {default})" if default else ""
    parser.add_argument(
        "--out", type=path, default=default, metavar="PICTURE", help=f"the picture to write{note}"
    )
