"""Redraw the computed figures and tables of a paper.

It is Roberts, MacKenzie & Bunder, "Accurate macroscale modelling of spatial dynamics in multiple
dimensions". Each part writes paper-NAME.png or paper-NAME.md.
"""

import argparse
import time
from pathlib import Path

import paper_diagrams as diagrams
import paper_fields as fields
import paper_tables as tables

FIGURES = {
    "snapshots": fields.snapshots,
    "subgrid-field": fields.subgrid_field,
    "bifurcations": diagrams.orders,
    "pyramid": fields.pyramid,
    "subgrids": diagrams.subgrids,
    "eigenvalues": fields.eigenvalues,
    "modes": fields.modes,
}
TABLES = {
    "table1": tables.coefficients,
    "table2": tables.coefficient_errors,
    "table3": tables.timings,
    "accuracy": tables.accuracy,
}


def redraw(name, folder):
    """Write one figure or table into the folder."""
    path = folder / f"paper-{name}.{'png' if name in FIGURES else 'md'}"
    print(f"\n## {name}", flush=True)
    start = time.perf_counter()
    if name in FIGURES:
        FIGURES[name]().savefig(path, dpi=90)
    else:
        text = tables.markdown(TABLES[name]())
        path.write_text(text, encoding="utf-8")
        print(text)
    print(f"Wrote {path} in {time.perf_counter() - start:.1f} s.", flush=True)


def main(argv=None):
    """Redraw the parts that the command line names, or all of them."""
    names = [*FIGURES, *TABLES]
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--out", type=Path, default=Path(), metavar="DIR", help="default: the current directory")
    add("--only", nargs="+", choices=names, default=names, metavar="NAME", help=", ".join(names))
    args = parser.parse_args(argv)
    try:
        args.out.mkdir(parents=True, exist_ok=True)
        for name in args.only:
            redraw(name, args.out)
    except OSError as error:
        parser.exit(1, f"Cannot write into --out {args.out}: {error}\n")


if __name__ == "__main__":
    main()
