"""Valid TOML is read as it stands, and Windows paths as they are meant."""

import tomllib

import pytest

from backtester.ground.errors import InputError
from backtester.runs.scenario.toml_file import read_toml


@pytest.fixture
def read(tmp_path):
    def saved_and_read(text):
        (tmp_path / "s.toml").write_text(text)
        return read_toml(tmp_path / "s.toml")

    return saved_and_read


@pytest.mark.parametrize(
    "text",
    [
        r'name = "my \"2*\" rule\tv2"',
        r'name = "first\nsecond.try"',
        r'label = "2*x\tv1.2"',
        r'note = "see \"a.csv\"\tand b.csv"',
        r'source = "data\\new\u00e9.csv"',
        "levels = [" + ", ".join(["0.5"] * 100) + "]",
        'note = "' + "a." * 100 + '" # ' + "." * 100,
    ],
)
def test_valid_toml_is_left_alone(read, text):
    assert read(text) == tomllib.loads(text)


@pytest.mark.parametrize("path", [r"data\new.csv", r"C:\temp", r"..\raw", r"data\*", r"\\host\files\s.csv"])
def test_a_windows_path_keeps_its_backslashes(read, path):
    assert read(f'source = "{path}"') == {"source": path}


@pytest.mark.parametrize(
    "text",
    [
        "a." * 1500 + "a = 1",
        '"a" . ' * 200_000 + "a = 1",
        "[" + "a." * 1500 + "a]",
        "a = " + "[" * 1500 + "]" * 1500,
        "a = " + "[" * 100 + "]" * 100,
        "a = " + "{a.b.c = " * 50 + "1" + "}" * 50,
    ],
    ids=["key", "quoted key", "table", "lists", "fewer lists", "inline tables"],
)
def test_deep_nesting_is_refused(read, text):
    with pytest.raises(InputError, match="nested more than 32 deep"):
        read(text)
