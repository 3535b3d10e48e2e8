"""Each page's examples run, in order, in an empty folder, and its links lead somewhere.

`<!-- file: NAME -->` before a block saves it as NAME. `<!-- not run -->` marks one that needs
hardware or takes long; its commands are only checked for flags that exist.
"""

import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:<!-- (not run|file: \S+) -->\n)?```(\w*)\n(.*?)\n```", re.DOTALL)

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def commands(block):
    lines = (shlex.split(line, comments=True) for line in block.replace("\\\n", " ").splitlines())
    return [words for words in lines if words[:1] in (["arraycal"], ["python"])]


def check_flags(cli, words):
    names = [word for word in words[1:3] if re.fullmatch(r"[a-z][a-z-]*", word)]
    is_group = "Commands:" in cli(*names[:1], "--help").out
    help_ = cli(*names[: 1 + is_group], "--help")
    assert help_.status == 0, words
    assert all(word in help_.out for word in words if word.startswith("--")), words


@each_page
def test_the_examples_run(page, cli):
    names = {}
    for mark, language, block in BLOCK.findall(page.read_text("utf-8")):
        if mark.startswith("file: "):
            Path(mark.removeprefix("file: ")).write_text(block + "\n", "utf-8")
        elif language == "python" and not mark:
            Path("example.py").write_text(block, "utf-8")
            names = runpy.run_path("example.py", names)
        for program, *arguments in commands(block) if language == "sh" else ():
            if mark and program == "arraycal":
                check_flags(cli, [program, *arguments])
            elif program == "arraycal":
                done = cli(*arguments)
                assert done.status in (0, 1), (arguments, done.err)
            elif not mark:
                subprocess.run([sys.executable, *arguments], check=True)


def anchors(page):
    titles = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text("utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", title).lower().replace(" ", "-") for title in titles}


@each_page
def test_the_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", BLOCK.sub("", page.read_text("utf-8"))):
        name, _, anchor = target.partition("#")
        file = page.parent / name if name else page
        assert file.exists(), target
        assert not anchor or anchor in anchors(file), target


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
