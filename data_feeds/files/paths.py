"""Find the files that a path, a folder or a glob stands for."""

import difflib
import glob
import os
import unicodedata
from pathlib import Path, PurePath

from backtester.ground.errors import InputError

TABLES = (
    ".csv",
    ".tsv",
    ".txt",
    ".tab",
    ".dat",
    ".prn",
    ".parquet",
    ".pq",
    ".xlsx",
    ".xlsm",
    ".xlsb",
    ".xls",
    ".ods",
)
ARCHIVES = (".gz", ".zip", ".bz2", ".xz")


def local_path(text: str, base: Path) -> Path:
    """A path as any system writes it, relative to `base`."""
    if "\0" in text:
        raise InputError(f"the path {text!r} holds a control character. Write it with / between folders.")
    return base / os.path.expanduser(text.replace("\\", "/"))  # noqa: PTH111 (pathlib's raises on "~$book.xlsx")


def holds_data(path: PurePath) -> bool:
    """Whether a file that nobody named, in a folder or an archive, is one to read."""
    name = path.name.lower()
    skipped = name.startswith((".", "~$", "readme", "license", "licence")) or "__MACOSX" in path.parts
    return name.endswith(TABLES + ARCHIVES) and not skipped


def stem(name: str) -> str:
    """A file's name without its folder and formats, which keeps the dot in BRK.B.csv.gz."""
    name = PurePath(name).name
    for endings in ARCHIVES, TABLES:
        if name.lower().endswith(endings):
            name = name.rpartition(".")[0] or name
    return unicodedata.normalize("NFC", name)


def matching_files(path: Path) -> list[Path]:
    if os.path.isdir(path):  # noqa: PTH112 (pathlib's raises on a name that is too long)
        files = sorted(file for file in path.iterdir() if file.is_file() and holds_data(file))
        if not files:
            raise InputError(f"the folder {path} holds no CSV, Parquet or workbook file. Check the path.")
        return files
    if os.path.exists(path):  # noqa: PTH110
        return [path]
    # The part that exists is taken literally, so a folder may have brackets in its name.
    root = next((parent for parent in path.parents if os.path.isdir(parent)), Path())  # noqa: PTH112
    pattern = str(path.relative_to(root))
    if glob.escape(pattern) != pattern:
        found = (root / name for name in glob.glob(pattern, root_dir=root, recursive=True))  # noqa: PTH207
        files = sorted(file for file in found if file.is_file() and not file.name.startswith("~$"))
        if not files:
            raise InputError(f"no file matches {path}. Check the pattern.")
        return files
    nearest = difflib.get_close_matches(pattern, [file.name for file in root.glob("*")], n=1, cutoff=0.8)
    remedy = (
        f"Did you mean '{nearest[0]}'?"
        if nearest
        else "Check the path; in a scenario it starts at that file."
    )
    raise InputError(f"there is no file {path}. {remedy}")
