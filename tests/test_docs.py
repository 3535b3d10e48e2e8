"""Each page's examples run and print what the page says. `support/pages.py` explains the marks."""

import json
import re
import runpy

import pytest

import arraycal
import arraycal.antenna
import arraycal_hil
from support.pages import BLOCK, PICTURE, ROOT, Reader, refreshed, shows

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
GUIDES = [page for page in PAGES if page.parent.name == "guides"]

each_page = pytest.mark.parametrize(
    "page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix()
)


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


def test_refreshed_output_keeps_what_the_page_left_out():
    shown = "Took … s.\n0  ok  1.5\n…\nAll 3 are ok.\n"
    printed = "Took 9 s.\n0  ok  2.5\n1  ok  3.0\n2  ok  4.0\nAll 3 are ok.\nWarning: new.\n"
    assert refreshed(shown, printed) == "Took … s.\n0  ok  2.5\n…\nAll 3 are ok.\nWarning: new.\n"


@each_page
def test_the_examples_print_what_the_page_says(page, cli, capsys, pytestconfig):
    Reader(cli, capsys, refresh=pytestconfig.getoption("refresh_pages")).follow(page)


@pytest.mark.parametrize("guide", GUIDES, ids=lambda guide: guide.name)
def test_a_guide_shows_output_and_a_picture_that_its_commands_made(guide):
    text = guide.read_text("utf-8")
    assert "```output" in text
    assert PICTURE.search(text)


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
    pages = [page for page in PAGES[1:] if page.name != "index.md"]
    listed = re.findall(r"\((docs/[\w/-]+\.md)\)", table)
    assert sorted(ROOT / name for name in listed) == pages


@pytest.mark.parametrize("package", [arraycal, arraycal.antenna, arraycal_hil])
def test_the_api_reference_has_every_public_name(package):
    page = (ROOT / "docs/api.md").read_text("utf-8")
    lists = re.findall(rf"```{{api}} {re.escape(package.__name__)}\n(.*?)```", page, re.DOTALL)
    listed = [name for names in lists for name in names.split() or package.__all__]
    assert sorted(listed) == sorted(package.__all__)
