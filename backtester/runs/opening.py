"""Open what a run or a live account stored."""

from pathlib import Path

from backtester.runs.storage.folder import FolderStore
from backtester.runs.storage.manifest import JOURNAL
from backtester.runs.storage.result import Result


def load_run(path: Path | str) -> Result:
    """Open a run folder or a live account's folder. No code of the user's is run.

    Parameters
    ----------
    path : str or path
        The folder.

    Returns
    -------
    Result
        The run's tables, tests and charts. Each is read when it is first asked for.

    Examples
    --------
    >>> from pathlib import Path
    >>> from backtester import load_run, run_scenario
    >>> _ = Path("equal.toml").write_text('''
    ... data = { source = "sample:us_indices", start = 2018-12-01 }
    ... strategy = [{ name = "equal", type = "fixed" }]
    ... ''')
    >>> _ = run_scenario("equal.toml", out="runs/equal")
    >>> list(load_run("runs/equal").wealth.columns)
    ['equal']
    """
    folder = Path(path)
    if (folder / JOURNAL).is_file():
        from backtester.runs.live.journal import read_result

        return read_result(folder)
    return FolderStore(folder).result()
