"""Install the package as users would, and run `init` and the quickstart outside the checkout."""

import os
import shutil
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
INSIDE = """
import importlib.resources, importlib.util, sys
assert not importlib.util.find_spec("arch"), "arch came with the package"
for package in ("backtester", "strategies", "data_feeds"):
    folder = importlib.resources.files(package)
    assert str(folder).startswith(sys.prefix), f"{package} comes from {folder}"
    assert (folder / "py.typed").is_file(), f"{package} is not marked as typed"
"""


def call(folder: Path, *arguments: object, status: int = 0) -> str:
    done = subprocess.run(list(map(str, arguments)), cwd=folder, capture_output=True, errors="replace")
    if done.returncode != status:
        sys.exit(f"{arguments} ended with status {done.returncode}:\n{done.stdout}{done.stderr}")
    return done.stdout + done.stderr


def try_out(scripts: Path, folder: Path, *data: object) -> None:
    folder.mkdir()
    call(folder, scripts / "python", "-c", INSIDE)
    call(folder, scripts / "backtester", "init", *data)
    for out in ("runs/scenario", "again"):
        said = call(folder, scripts / "backtester", "run", "scenario.toml", "--out", out)
    ledgers = {(folder / out / "ledger.parquet").read_bytes() for out in ("runs/scenario", "again")}
    if "Compiling" in said or len(ledgers) > 1:
        sys.exit("the second run compiled again, or gave other numbers than the first")
    if not (folder / "runs" / "scenario" / "report.html").is_file():
        sys.exit("the run wrote no report")
    call(folder, scripts / "backtester", "run", shutil.copy(ROOT / "scenarios" / "quickstart.toml", folder))
    print(f"{folder.name}: init, run and the quickstart work")


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name).resolve()
        # The wheel is built from the source distribution, so that is known to be whole.
        call(ROOT, sys.executable, "-m", "build", "--outdir", scratch / "dist")
        (wheel,) = (scratch / "dist").glob("*.whl")
        venv.create(scratch / "env", with_pip=True)
        scripts = scratch / "env" / ("Scripts" if os.name == "nt" else "bin")
        install = [scripts / "python", "-m", "pip", "install", "--no-compile"]

        call(scratch, *install, wheel)
        try_out(scripts, scratch / "wheel")
        without_dask = ["run", "scenario.toml", "--scheduler", "tcp://127.0.0.1:1"]
        if "pip install" not in call(scratch / "wheel", scripts / "backtester", *without_dask, status=2):
            sys.exit("a missing extra was not named with the command that installs it")

        call(scratch, scripts / "python", "-m", "pip", "uninstall", "--yes", "tailrisk-backtester")
        call(scratch, *install, f"git+{ROOT.as_uri()}")
        try_out(scripts, scratch / "git", "--data", ROOT / "tests/promises/stored/version_1/prices.csv")


if __name__ == "__main__":
    main()
