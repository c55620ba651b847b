"""Open what a run or a live account stored."""

from pathlib import Path

from backtester.runs.storage.folder import FolderStore
from backtester.runs.storage.manifest import JOURNAL
from backtester.runs.storage.result import Result


def load_run(path: Path | str) -> Result:
    """Open a run folder or a live account's folder. No code of the user's is run."""
    folder = Path(path)
    if (folder / JOURNAL).is_file():
        from backtester.runs.live.journal import read_result

        return read_result(folder)
    return FolderStore(folder).result()
