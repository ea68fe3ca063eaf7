"""Run what the docs show, and follow their links."""

import re
import shlex
import shutil

import pytest

from tests.runs import command
from tests.support import ROOT

PAGES = sorted(
    page for pattern in ("*.md", "docs/**/*.md", "data/*.md") for page in ROOT.glob(pattern)
)
BLOCK = re.compile(r"^```(bash|python)\n(.*?)^```", re.M | re.S)
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def run_shell_line(line):
    program, *arguments = shlex.split(line, comments=True) or [None]
    if program == "make":  # CI runs these itself.
        assert re.search(rf"^{arguments[0]}:", (ROOT / "Makefile").read_text(), re.M), line
    elif program:
        assert program.endswith("intermittent-engine"), f"not a command of the engine: {line}"
        done = command(*arguments)
        assert done.exit_code == 0, f"{line}\n{done.output}"


@each_page
def test_the_examples_run(page, tmp_path, monkeypatch):
    for folder in "configs", "data":
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        if language == "python":
            exec(code, names)
        else:
            for line in code.replace("\\\n", " ").splitlines():
                run_shell_line(line)


@each_page
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8"))
    for path, anchor in links:
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in {
                re.sub(r"[^\w\- ]", "", h.lower()).replace(" ", "-") for h in headings
            }
