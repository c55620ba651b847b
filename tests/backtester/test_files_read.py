import os
import tempfile

import filelock

from backtester.ground.files_read import noting_reads, watch_reads


def test_only_files_whose_content_is_read_are_noted(tmp_path):
    """Compiling takes a lock and tries the cache's folder, and neither may make a sweep start again."""
    for name in "read", "edited", "emptied", "turns.lock":
        (tmp_path / name).write_text("text")
    watch_reads()
    with noting_reads(noted := {}):
        (tmp_path / "read").read_text()
        (tmp_path / "edited").open("r+").close()
        os.close(os.open(tmp_path / "emptied", os.O_RDWR | os.O_TRUNC))
        tempfile.TemporaryFile(dir=tmp_path).close()
        with filelock.FileLock(tmp_path / "turns.lock"):
            pass
    assert sorted(noted) == [str(tmp_path / "edited"), str(tmp_path / "read")]
