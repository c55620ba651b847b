"""Run the benchmarks, each in a process of its own, and print the table of docs/performance.md."""

import argparse
import dataclasses
import importlib
import json
import os
import subprocess
import sys
from pathlib import Path

from benchmarks.measure import ROOT, SHARED, Row, markdown, rewrite

FIRST = [
    "rolling",
    "study",
    "refits",
    "report",
    "loop",
    "engine",
    "scaling",
    "cluster",
    "start",
    "quickstart",
]


def main() -> None:
    found = sorted(path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py"))
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"some of {', '.join(found)}; by default all")
    parser.add_argument("--data", type=Path, default=SHARED / "data", help="the folder of price files")
    parser.add_argument("--update", action="store_true", help="also write the table into the page")
    parser.add_argument("--rows", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if not given.data.is_dir():
        parser.error(f"{given.data} is no folder. docs/papers.md lists the files that --data needs.")
    if given.rows:
        rows = importlib.import_module(f"benchmarks.bench_{given.names[0]}").rows(given.data.resolve())
        print(json.dumps([dataclasses.astuple(row) for row in rows], default=bool))
        return
    rows = []
    for name in given.names or dict.fromkeys([*FIRST, *found]):
        print(f"Measuring: {name}", file=sys.stderr)
        command = [sys.executable, "-m", "benchmarks", name, "--rows", "--data", given.data.resolve()]
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        environment.pop("PYTHONDONTWRITEBYTECODE", None)  # the peers were compiled when they were installed
        done = subprocess.run(command, cwd=ROOT, env=environment, stdout=subprocess.PIPE, check=True)
        rows += [Row(*fields) for fields in json.loads(done.stdout.splitlines()[-1])]
    print(markdown(rows))
    if given.update:
        rewrite(ROOT / "docs" / "performance.md", markdown(rows, targets=False))


if __name__ == "__main__":
    main()
