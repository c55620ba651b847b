"""Run the tests in a new environment that has every dependency at the lower bound in pyproject.toml."""

import os
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def main() -> int:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    oldest = [
        need.replace(">=", "==") for need in project["dependencies"] + extras["yahoo"] + extras["cluster"]
    ]
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        venv.create(scratch / "env", with_pip=True)
        python = str(scratch / "env" / ("Scripts" if os.name == "nt" else "bin") / "python")
        subprocess.run([python, "-m", "pip", "install", "-q", "-e", f"{ROOT}[test]", *oldest], check=True)
        # Another numba must not replace the kernels that the checkout has cached.
        environment = os.environ | {"NUMBA_CACHE_DIR": str(scratch / "kernels")}
        tests = [python, "-m", "pytest", "-q", "-n", "auto", "--maxprocesses", "4", "--dist", "worksteal"]
        return subprocess.run([*tests, *sys.argv[1:]], cwd=ROOT, env=environment).returncode


if __name__ == "__main__":
    sys.exit(main())
