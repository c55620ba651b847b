"""A live account's folder: who may have it, and the files that are rewritten from its journal."""

import contextlib
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path

import filelock

from backtester.ground.errors import InputError
from backtester.ground.user_code import describe
from backtester.report.run_page import write_report
from backtester.runs.live.journal import Journal
from backtester.runs.live.recorded import Recorded
from backtester.runs.storage.folder import write_tables
from backtester.runs.storage.manifest import JOURNAL, MANIFEST, REPORT, read_manifest
from backtester.runs.storage.result import Result

LOCK = "live.lock"


@contextlib.contextmanager
def locked_journal(folder: Path) -> Iterator[Journal]:
    existed = folder.exists()
    empty = not existed or (folder.is_dir() and all(item.name == LOCK for item in folder.iterdir()))
    if not empty and not (folder / JOURNAL).is_file():
        if (folder / LOCK).exists():
            raise InputError(
                f"the account in {folder} is damaged: it has no {JOURNAL}. Restore it from a copy."
            )
        raise InputError(f"{folder} is not a live account, so it is left alone. Choose another --out.")
    folder.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(folder / LOCK, timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(
            f"another process is running the account in {folder}. Stop that one first."
        ) from None
    unused = False
    try:
        with contextlib.closing(Journal(folder)) as journal:
            try:
                yield journal
            finally:
                unused = empty and journal.is_empty()
    finally:
        if unused:
            (folder / JOURNAL).unlink(missing_ok=True)
        lock.release()
        if unused and not existed:
            shutil.rmtree(folder, ignore_errors=True)


def publish(recorded: Recorded, folder: Path, warn: Callable[[str], None]) -> Result:
    """Rewrite the folder's tables and report. Each file is replaced whole."""
    scratch, result = folder / ".tables", recorded.result()
    shutil.rmtree(scratch, ignore_errors=True)
    scratch.mkdir()
    try:
        write_tables(scratch, result.info, recorded.market, recorded.first_day, recorded.records.__getitem__)
        try:
            write_report(result, scratch / REPORT)
        except OSError:
            raise
        except Exception as error:  # a fault in the page must not hold up the orders
            for page in (scratch / REPORT, folder / REPORT):
                page.unlink(missing_ok=True)
            warn(f"the report could not be made ({describe(error)}). The tables and the orders are whole.")
        for file in sorted(scratch.iterdir(), key=lambda file: file.name == MANIFEST):
            file.replace(folder / file.name)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
    return result


def is_behind_its_tables(recorded: Recorded, folder: Path) -> bool:
    """Whether the journal was put back from an older copy. A correction is the only way to shorten one."""
    with contextlib.suppress(InputError, LookupError, TypeError, ValueError):
        shorter = max(read_manifest(folder)["rows"]["ledger"]) > len(recorded.dates)
        return shorter and not recorded.header.get("corrections")
    return False
