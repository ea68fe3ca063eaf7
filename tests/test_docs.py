"""Run what the docs show, and follow their links."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

from intermittent_engine.jobs.options.config_file import read_config
from intermittent_engine.jobs.options.registry import config_type
from intermittent_engine.jobs.options.validation import validated
from tests.runs import command
from tests.support import ROOT

PATTERNS = ("*.md", "docs/**/*.md", "data/*.md")
PAGES = {
    page.relative_to(ROOT).as_posix(): page.read_text(encoding="utf-8")
    for pattern in PATTERNS
    for page in sorted(ROOT.glob(pattern))
}
BLOCK = re.compile(r"^ *```(\w*)\n(.*?)^ *```", re.M | re.S)
USES_THE_ENGINE = re.compile(
    r"^\W*intermittent-engine \w|import intermittent_engine|engine\.\w+\(", re.M
)
MUST_HAVE_EXAMPLES = ("README.md", "docs/tutorials/", "docs/how-to/")


def examples(text):
    blocks = BLOCK.findall(text)
    is_config = re.compile(r"^job = ", re.M).search
    return [(kind, code) for kind, code in blocks if kind in ("bash", "python") or is_config(code)]


def unrun_examples(text):
    """Blocks that use the engine and that no test runs. One that needs a HOST cannot be run."""
    others = (code for kind, code in BLOCK.findall(text) if kind not in ("bash", "python"))
    return [code for code in others if USES_THE_ENGINE.search(code) and "HOST" not in code]


def run_shell_line(line):
    program, *arguments = shlex.split(line, comments=True) or [None]
    if program == "make":  # CI runs these itself.
        assert re.search(rf"^{arguments[0]}:", (ROOT / "Makefile").read_text(), re.M), line
    elif program:
        assert program.endswith("intermittent-engine"), f"not a command of the engine: {line}"
        done = command(*arguments)
        assert done.exit_code == 0, f"{line}\n{done.output}"


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(PAGES[page]) or page.startswith(MUST_HAVE_EXAMPLES)]
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    for folder in "configs", "data":
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    names = {}
    assert examples(PAGES[page]), "A guide needs an example that runs."
    for language, code in examples(PAGES[page]):
        if language == "python":
            exec(code, names)
        elif language == "bash":
            for line in code.replace("\\\n", " ").splitlines():
                run_shell_line(line)
        else:
            Path("example.toml").write_text(code, encoding="utf-8")
            job, _, options = read_config(Path("example.toml"))
            validated(config_type(job), options)


def test_no_example_escapes_the_tests():
    assert unrun_examples("```text\nintermittent-engine plan x\n```")
    assert {page: found for page in PAGES if (found := unrun_examples(PAGES[page]))} == {}


def test_links_lead_somewhere():
    broken, followed = [], 0
    for page, text in PAGES.items():
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
            target, followed = (ROOT / page).parent / path if path else ROOT / page, followed + 1
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page}: {path}#{anchor}")
    assert followed
    assert broken == []


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_the_index_lists_every_page():
    listed = {f"docs/{path}" for path in re.findall(r"\]\(([^)#]+)", PAGES["docs/index.md"])}
    assert {page for page in PAGES if page.startswith("docs/")} - listed == {"docs/index.md"}
