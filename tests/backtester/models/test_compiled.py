import os
import platform
import re
import subprocess
import sys
from pathlib import Path

import numba
import pytest

from backtester.models import compiled
from backtester.models.distributions.base import SCORE
from backtester.models.distributions.skewed_t import SkewedT
from backtester.models.distributions.student_t import StudentT
from backtester.models.volatility import base
from backtester.models.volatility.aparch import Aparch
from backtester.models.volatility.garch import Garch

HELPER = """
from backtester.models.compiled import inner

@inner(allocates=False)
def scaled(x):
    return {factor} * x
"""
MAIN = """
import os
exec(os.environ.get("FIRST", ""))
from backtester.models.compiled import kernel, when_compiling
from helper import scaled
from constants import OFFSET

@kernel(allocates=False)
def total(x):
    return scaled(x) + OFFSET

with when_compiling(lambda: print("compiling")):
    print(total(1.0))
"""


def run(folder, factor=2, offset=0, **environment):
    (folder / "helper.py").write_text(HELPER.format(factor=factor))
    (folder / "constants.py").write_text(f"OFFSET = {offset}")
    if not (folder / "main.py").exists():
        (folder / "main.py").write_text(MAIN)
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment = inherited | {"PYTHONPATH": str(Path(compiled.__file__).parents[2]), **environment}
    command = [sys.executable, "-B", str(folder / "main.py")]
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stdout.split()


def test_the_cache_follows_helpers_and_constants_in_other_files(tmp_path):
    assert run(tmp_path) == ["compiling", "2.0"]
    assert run(tmp_path) == ["2.0"]
    assert run(tmp_path, factor=3) == ["compiling", "3.0"]
    assert run(tmp_path, factor=3, offset=1) == ["compiling", "4.0"]


DAMAGE = {
    "empty": lambda content: b"",
    "cut short": lambda content: content[: len(content) // 2],
    "a block of zeros": lambda content: content[:200] + bytes(len(content) // 2) + content[-200:],
}


def test_a_damaged_file_is_compiled_again(tmp_path):
    elsewhere = {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
    assert run(tmp_path, **elsewhere) == ["compiling", "2.0"]
    for pattern, damage in zip(("*.nbc", "*.nbi", "*.nbc"), DAMAGE.values(), strict=True):
        (file,) = (tmp_path / "kernels").rglob(pattern)
        file.write_bytes(damage(file.read_bytes()))
        assert run(tmp_path, **elsewhere) == ["compiling", "2.0"]
    assert run(tmp_path, **elsewhere) == ["2.0"]


FULL_DISK = """
replace = os.replace

def failing(source, target):
    if str(target).endswith(".nbc"):
        raise OSError(28, "No space left on device")
    replace(source, target)

os.replace = failing
"""


def test_old_machine_code_does_not_run_after_a_failed_write(tmp_path):
    assert run(tmp_path) == ["compiling", "2.0"]
    assert run(tmp_path, factor=3, FIRST=FULL_DISK) == ["compiling", "3.0"]
    assert run(tmp_path, factor=3) == ["compiling", "3.0"]


def test_an_install_that_cannot_be_written_to_caches_in_the_users_folder(tmp_path):
    # A file in the folder's place stops even an administrator, whom permissions would not.
    (tmp_path / "__pycache__").touch()
    home = {"XDG_CACHE_HOME": str(tmp_path / "home"), "HOME": str(tmp_path / "home")}
    assert run(tmp_path, **home) == ["compiling", "2.0"]
    assert run(tmp_path, **home) == ["2.0"]


def test_without_any_folder_to_cache_in_kernels_still_run(tmp_path):
    (tmp_path / "__pycache__").touch()
    nowhere = str(tmp_path / "__pycache__" / "home")
    assert run(tmp_path, XDG_CACHE_HOME=nowhere, HOME=nowhere) == ["compiling", "2.0"]


def test_a_kernel_that_returns_no_float_is_refused_an_address():
    with pytest.raises(TypeError, match="must return a float"):
        compiled.address_of(compiled.kernel(cache=False)(lambda x: 0), (numba.float64,))


@pytest.mark.parametrize(
    ("function", "arguments", "loops"),
    [
        (Garch.forward, base.FORWARD, 2),
        (Garch.backward, base.BACKWARD, 3),
        (Aparch.forward, base.FORWARD, 5),
        (Aparch.backward, base.BACKWARD, 3),
        (StudentT.likelihood.score, SCORE, 1),
        (SkewedT.likelihood.score, SCORE, 1),
    ],
)
def test_every_pass_over_the_days_is_vectorised(function, arguments, loops):
    if platform.machine().lower() not in ("x86_64", "amd64"):
        pytest.skip("other processors' compilers judge the gain differently")
    options = {"fastmath": function.targetoptions.get("fastmath", False)}
    fresh = compiled.kernel(cache=False, allocates=False, **options)(function.py_func)
    fresh.compile(arguments)
    bodies = re.findall(
        r"^vector\.body[\w.]*:.*?\n\n", fresh.inspect_llvm(arguments), re.MULTILINE | re.DOTALL
    )
    assert sum("x double>" in body for body in bodies) >= loops
