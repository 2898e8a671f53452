"""Test the method's theorems numerically."""

import argparse
import textwrap


def configure(parser: argparse.ArgumentParser) -> None:
    """The command takes no arguments."""


def execute(args: argparse.Namespace) -> int:
    """Print each theorem as it is measured, and return 1 if any fails."""
    from eqfree.analysis.theorems import THEOREMS

    failed = []
    for theorem in THEOREMS:
        print(theorem.name)
        claim = f"Claim: {theorem.claim}"
        print(textwrap.fill(claim, 100, initial_indent="  ", subsequent_indent=" " * 9), flush=True)
        holds = True
        for one in theorem.measure():
            row = f"  {one.case:20} predicted {one.predicted:30} measured {one.measured}"
            print(row if one.holds else f"{row}  FAIL", flush=True)
            holds &= one.holds
        print(f"  Verdict: {'holds' if holds else 'FAILS'}\n", flush=True)
        if not holds:
            failed.append(theorem.name)
    print(f"Failed: {', '.join(failed)}." if failed else f"All {len(THEOREMS)} claims hold.")
    return int(bool(failed))
