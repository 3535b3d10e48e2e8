"""The site, for Sphinx: the pages as they are, the README as the first, and the docstrings."""

import importlib
import inspect
import re
from pathlib import Path

project = html_title = "arraycal"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_show_copyright = False
myst_heading_anchors = 3  # the anchors that a repository's host gives, so links work on both
smartquotes = False  # it would make a dash of a flag's two hyphens
default_role = "code"  # docstrings mark code as Markdown does
napoleon_google_docstring = False
autodoc_member_order = "bysource"
maximum_signature_line_length = 80
toc_object_entries_show_parents = "hide"

README = Path(__file__).parents[1] / "README.md"


def add_contents(app, name, source):
    """The README's table of pages is the one list of them: each row is a section of the sidebar."""
    if name == "index":
        table = README.read_text("utf-8").partition("## Documentation")[2]
        for purpose, links in re.findall(r"^\| (.+?) \| (\[.*)", table, re.MULTILINE):
            pages = "\n".join(re.findall(r"\(docs/([\w/-]+)\.md\)", links))
            source[0] += f"\n```{{toctree}}\n:caption: {purpose}\n:hidden:\n{pages}\n```\n"


def write_api(app, name, source):
    """An `{api} package` block stands for the names that it lists, or else for all public ones."""

    def entries(block):
        package = importlib.import_module(block[1])
        lines = [f".. currentmodule:: {block[1]}"]
        for each in block[2].split() or package.__all__:
            if inspect.isclass(getattr(package, each)):
                lines += [f".. autoclass:: {each}", "   :members:"]
            elif callable(getattr(package, each)):
                lines.append(f".. autofunction:: {each}")
        return "\n".join(["```{eval-rst}", *lines, "```"])

    source[0] = re.sub(r"```\{api\} (\S+)\n(.*?)```", entries, source[0], flags=re.DOTALL)


def escape_formulas(app, what, name, thing, options, lines):
    """In a docstring, |Γ| and 2**bits are not reStructuredText."""
    lines[:] = [re.sub(r"(`[^`]*`)|([|*])", lambda m: m[1] or rf"\{m[2]}", line) for line in lines]


def setup(app):
    app.connect("source-read", add_contents)
    app.connect("source-read", write_api)
    app.connect("autodoc-process-docstring", escape_formulas, priority=400)  # before napoleon
