"""Each page's examples run, in order, in an empty folder, and print what the page says.

What a block prints is given by its `# → text` comments, or by an `output` block after it. `…`
stands for anything, and spacing does not count. A number with decimals may be out by 2 in its last
place, since machines round differently.

`<!-- file: NAME -->` before a block saves it as NAME. `<!-- not run -->` marks one that needs
hardware or takes long; its commands are only checked for flags that exist.
"""

import json
import re
import runpy
import shlex
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import pytest
from matplotlib import pyplot

import arraycal
import arraycal.antenna
import arraycal_hil

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(
    r"(?:<!-- (not run|file: \S+) -->\n)?```(\S*)[^\n]*\n(.*?)\n?```(?:\n\n```output\n(.*?)\n```)?",
    re.DOTALL,
)
WORD = re.compile(r"[-+]?\d+(?:\.\d+)?|[^\W\d]+|\S")

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def agree(shown, printed):
    if not all(re.fullmatch(r"[-+]?\d+\.\d+", word) for word in (shown, printed)):
        return shown == printed
    last_place = Decimal(10) ** Decimal(shown).as_tuple().exponent
    return abs(Decimal(shown) - Decimal(printed)) <= 2 * last_place


def shows(shown, printed):
    """Whether each piece of `shown` comes in `printed`, in order."""
    words, at = WORD.findall(printed), 0
    for piece in map(WORD.findall, shown.split("…")):
        starts = range(at, len(words) - len(piece) + 1)
        found = (n for n in starts if all(map(agree, piece, words[n : n + len(piece)])))
        if (start := next(found, None)) is None:
            return False
        at = start + len(piece)
    return True


def test_only_the_last_place_of_a_decimal_may_differ():
    printed = "3 of 16 are weak.\n  gain   -0.01 dB, at 12.5°"
    assert shows("3 of 16 … gain 0.01 dB, at 12.7°", printed)
    for wrong in (
        "2 of 16",
        "3 of 1",
        "are dead",
        "gain 0.02 dB",
        "12.8°",
        "-12.5°",
        "gain … weak",
    ):
        assert not shows(wrong, printed), wrong


def commands(block):
    lines = (shlex.split(line, comments=True) for line in block.replace("\\\n", " ").splitlines())
    return [words for words in lines if words[:1] in (["arraycal"], ["python"])]


def check_flags(cli, words):
    names = [word for word in words[1:3] if re.fullmatch(r"[a-z][a-z-]*", word)]
    is_group = "Commands:" in cli(*names[:1], "--help").out
    help_ = cli(*names[: 1 + is_group], "--help")
    assert help_.status == 0, words
    assert all(word in help_.out for word in words if word.startswith("--")), words


def run_command(cli, program, *arguments):
    if program == "python":
        return subprocess.check_output([sys.executable, *arguments], text=True)
    done = cli(*arguments)
    assert done.status in (0, 1), (arguments, done.err)
    return done.err + done.out


@pytest.fixture
def _closed_figures():
    """An example that plots leaves its figure open, where a later test would find it."""
    yield
    pyplot.close("all")


@pytest.mark.usefixtures("_closed_figures")
@each_page
def test_the_examples_print_what_the_page_says(page, cli, capsys):
    names = {}
    for mark, language, block, output in BLOCK.findall(page.read_text("utf-8")):
        printed = ""
        if mark.startswith("file: "):
            Path(mark.removeprefix("file: ")).write_text(block + "\n", "utf-8")
        elif mark:
            for words in commands(block) if language == "sh" else ():
                if words[0] == "arraycal":
                    check_flags(cli, words)
        elif language == "python":
            exec(compile(block, page.name, "exec"), names)
            printed = capsys.readouterr().out
        elif language == "sh":
            printed = "".join(run_command(cli, *words) for words in commands(block))
        shown = "…".join([*re.findall(r"# → (.*)", block), output]).strip("…")
        assert bool(shown) == bool(printed), f"{block}\nprinted:\n{printed}"
        assert shows(shown, printed), f"{block}\nprinted:\n{printed}"


def test_the_notebook_is_the_tutorial():
    tool = runpy.run_path(str(ROOT / "tools/tutorial.py"))
    made = tool["notebook"](tool["PAGE"].read_text("utf-8"))
    assert json.loads(tool["NOTEBOOK"].read_text("utf-8")) == made, "Run tools/tutorial.py"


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


def test_the_readmes_table_lists_every_page_once():
    table = PAGES[0].read_text("utf-8").partition("## Documentation")[2]
    pages = [page.name for page in PAGES[1:] if page.name != "index.md"]
    assert sorted(re.findall(r"\(docs/([\w-]+\.md)\)", table)) == pages


@pytest.mark.parametrize("package", [arraycal, arraycal.antenna, arraycal_hil])
def test_the_api_reference_has_every_public_name(package):
    page = (ROOT / "docs/api.md").read_text("utf-8")
    lists = re.findall(rf"```{{api}} {re.escape(package.__name__)}\n(.*?)```", page, re.DOTALL)
    listed = [name for names in lists for name in names.split() or package.__all__]
    assert sorted(listed) == sorted(package.__all__)
