"""Rebuild the tables of docs/papers.md from a folder of price files."""

import argparse
import importlib
import sys
from pathlib import Path

from benchmarks.measure import ROOT, SHARED, rewrite

PAPERS = ["rengifo_rombouts", "guidolin", "totterman", "hu_kercheval", "doganoglu_hartz_mittnik"]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.papers", description=__doc__)
    parser.add_argument("--data", type=Path, default=SHARED / "data", help="the folder of price files")
    data = parser.parse_args().data
    if not data.is_dir():
        parser.error(f"{data} is no folder. docs/papers.md lists the files that --data needs.")
    sections = []
    for paper in PAPERS:
        print(f"Reproducing: {paper}", file=sys.stderr)
        sections.append(importlib.import_module(f"benchmarks.papers.{paper}").section(data.resolve()).strip())
    rewrite(ROOT / "docs" / "papers.md", "\n\n".join(sections))
    print("Wrote docs/papers.md.")


if __name__ == "__main__":
    main()
