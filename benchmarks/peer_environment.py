"""Run a script beside cvxportfolio, which replaces cvxpy when installed and so needs its own environment."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import platformdirs

REQUIREMENT = "cvxportfolio==1.5.1"


def interpreter() -> Path:
    """That in `CVXPORTFOLIO_PYTHON`, or else of an environment that is made once in the user's cache."""
    if given := os.environ.get("CVXPORTFOLIO_PYTHON"):
        return Path(given)
    home = platformdirs.user_cache_path("backtester-benchmarks") / REQUIREMENT.replace("==", "-")
    python = home / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not (home / "ready").exists():
        subprocess.run([sys.executable, "-m", "venv", "--clear", home], check=True)
        subprocess.run(
            [python, "-m", "pip", "install", "--quiet", REQUIREMENT], check=True, stdout=sys.stderr
        )
        (home / "ready").touch()
    return python


def run_in_cvxportfolio(script: Path, **arrays: object) -> dict[str, np.ndarray]:
    """Run `python script in.npz out.npz`, with these arrays in the first, and return the second's."""
    with tempfile.TemporaryDirectory() as folder:
        given, answer = Path(folder, "in.npz"), Path(folder, "out.npz")
        np.savez(given, **arrays)
        command = [interpreter(), Path(script).resolve(), given, answer]
        subprocess.run(command, check=True, cwd=folder, stdout=sys.stderr)
        with np.load(answer) as stored:
            return dict(stored)
