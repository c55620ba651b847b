"""`run.json`: what marks a folder as a run's, and which version of the format it has."""

import json
from pathlib import Path
from typing import Any

from backtester.ground.errors import InputError

FORMAT = "tailrisk-backtester run"
FORMAT_VERSION = 3
MANIFEST = "run.json"
JOURNAL = "journal.sqlite"
REPORT = "report.html"


def read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / MANIFEST
    if not path.is_file():
        found = f"it has no {MANIFEST}" if folder.is_dir() else "there is no such folder"
        raise InputError(f"{folder} is not a run folder: {found}. Give one that `backtester run` wrote.")
    try:
        manifest = json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise InputError(f"{path} is damaged ({error}). Restore it, or run the scenario again.") from None
    if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
        raise InputError(f"{folder} is not a run folder: its {MANIFEST} is another program's, or damaged.")
    require_known(manifest.get("format_version"), FORMAT_VERSION, path)
    return manifest


def require_known(version: object, newest: int, path: Path) -> None:
    if not isinstance(version, int) or version < 1:
        raise InputError(f"{path} is damaged: it has no format version. Restore it from a copy.")
    if version > newest:
        raise InputError(
            f"{path} has format version {version}, from a newer release; this one reads up to {newest}. "
            "Upgrade tailrisk-backtester."
        )
