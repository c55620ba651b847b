"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
import shutil
import sys
import types
from pathlib import Path

import pytest

from backtester.runs.scenario.loading import load_scenario

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(set((ROOT / "docs").glob("*.md")) - {ROOT / "docs" / "index.md"})]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)
# A block that starts with a file's name is that file. The commands of an `sh` block are run if they are ours;
# a `text` block is only shown, as is whatever needs a vendor, a cluster or the reader's own file.
# An `output` block is an excerpt: each of its lines is part of what the block before it printed.
FILE = re.compile(r"# ([\w/]+\.(?:py|toml|csv))\n")
ELSEWHERE = re.compile(r"\b(yahoo|alpaca|tiingo|fred|binance):|--scheduler")


def as_scenario(excerpt):
    """An excerpt is either a scenario's tables or a strategy's keys."""
    strategy = '[[strategy]]\ntype = "fixed"\n'
    if excerpt.startswith("[data]"):
        return excerpt + strategy
    return f'[data]\nsource = "sample:us_indices"\n{strategy}{excerpt}'


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, cli, capsys, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "scenarios", tmp_path / "scenarios")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path, str(tmp_path)])
    script = types.ModuleType("example")
    monkeypatch.setitem(sys.modules, "example", script)
    printed = ""
    for language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if file := FILE.match(text):
            Path(file[1]).parent.mkdir(exist_ok=True)
            Path(file[1]).write_text(text, encoding="utf-8")
        elif language == "toml" and not text.startswith("[project"):
            Path("excerpt.toml").write_text(as_scenario(text), encoding="utf-8")
            load_scenario(Path("excerpt.toml"), None)
        elif language == "python":
            exec(compile(text, page.name, "exec"), vars(script))
            printed = capsys.readouterr().out
        elif language == "output":
            for line in text.splitlines():
                assert " ".join(line.split()) in " ".join(printed.split()), printed
        elif language == "sh":
            for words in (shlex.split(line, comments=True) for line in text.replace("\\\n", "").splitlines()):
                if words[:1] == ["backtester"]:
                    assert not ELSEWHERE.search(" ".join(words)), f"{words} belongs in a text block"
                    done = cli(*(words[1 : words.index(">")] if ">" in words else words[1:]))
                    assert done.status == 0, (words, done.err)
                    printed = done.out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    text = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", text):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in headings]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
