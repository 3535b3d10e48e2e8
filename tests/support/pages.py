"""Follows a page of the manual as its reader would: block by block, in an empty folder.

The folder stands beside a copy of `examples/`, as `practice/` does in a clone.

Blocks
    `python` blocks run in one namespace. In an `sh` block, the lines that start with `arraycal`,
    `python`, `cat` or `head` run. `<!-- file: NAME -->` before a block saves it as NAME.
    `<!-- not run -->` marks a block that needs hardware or takes long; its commands are only
    checked for flags that exist.
Output
    What a block prints is given by an `output` block after it, or by its `# → text` comments. `…`
    stands for anything, and spacing does not count. A number with decimals may be out by 2 in its
    last place, since machines round differently. A command may fail only if `Error:` is shown.
The simulator
    `arraycal sim` serves in the background, until the next one or the end of the page. It takes
    free ports, which stand in for those that its `output` block shows.
Pictures
    `<!-- picture: SOURCE -->` before an image says what made it: a PNG file that the page wrote,
    or `FOLDER/report.html#TEXT` for the first chart of a report whose `alt` has that text. The
    name may have a `*`.

`make pages` rewrites the `output` blocks and the pictures. Start a new block empty, and then
replace the lines that the reader does not need with a line of `…`, which is kept.
"""

import base64
import contextlib
import difflib
import glob
import io
import re
import shlex
import shutil
import subprocess
import sys
import textwrap
from decimal import Decimal
from pathlib import Path

from matplotlib import pyplot
from PIL import Image

from support.phasers import real_library

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(
    r"(?:<!-- (not run|file: \S+) -->\n)?```(\S*)[^\n]*\n(.*?)\n?```(?:\n\n```output\n(.*?)```)?",
    re.DOTALL,
)
PICTURE = re.compile(r"<!-- picture: ([^#\n]+?)(?:#(.+))? -->\n!\[.*\]\((.+)\)")
_WORD = re.compile(r"[-+]?\d+(?:\.\d+)?|[^\W\d]+|\S")
_PORT = re.compile(r"(?<=127\.0\.0\.1:)\d+|(?<=127\.0\.0\.1::)\d+")
_PROGRAMS = {"arraycal", "python", "cat", "head"}
_COLUMNS = 100  # of the terminal that the pages show


def _agree(shown, printed):
    if not all(re.fullmatch(r"[-+]?\d+\.\d+", word) for word in (shown, printed)):
        return shown == printed
    last_place = Decimal(10) ** Decimal(shown).as_tuple().exponent
    return abs(Decimal(shown) - Decimal(printed)) <= 2 * last_place


def shows(shown, printed):
    """Whether each piece of `shown` comes in `printed`, in order."""
    words, at = _WORD.findall(printed), 0
    for piece in map(_WORD.findall, shown.split("…")):
        starts = range(at, len(words) - len(piece) + 1)
        found = (n for n in starts if all(map(_agree, piece, words[n : n + len(piece)])))
        if (start := next(found, None)) is None:
            return False
        at = start + len(piece)
    return True


def refreshed(shown, printed):
    """`printed` as an output block, with `…` wherever `shown` leaves something out."""
    old, new = shown.splitlines(), [piece for line in printed.splitlines() for piece in _fit(line)]
    shapes = [[re.sub(r"[-+\d\s.,]+", "", line) for line in lines] for lines in (old, new)]
    # A line with `…` in it takes the shape of the first line that it can stand for.
    for n, line in enumerate(old):
        if "…" in line and line != "…":
            fits = (shape for each, shape in zip(new, shapes[1], strict=True) if shows(line, each))
            shapes[0][n] = next(fits, line)
    lines = []
    for kind, a, b, c, d in difflib.SequenceMatcher(None, *shapes, autojunk=False).get_opcodes():
        if kind == "equal":
            lines += [
                was if "…" in was else now for was, now in zip(old[a:b], new[c:d], strict=True)
            ]
        elif "…" in old[a:b]:
            for line in old[a:b]:
                lines += [line] if line == "…" else difflib.get_close_matches(line, new[c:d], 1)
        else:
            lines += new[c:d]
    return "\n".join(lines).strip("\n") + "\n"


def _fit(line):
    """Prose is wrapped, as on a terminal. Commands and the rows of a table are not."""
    if re.search(r"^arraycal |\S {3}\s*\S", line):
        return [line.rstrip()]
    indent = "    " if line.startswith(" ") else ""
    options = {"break_long_words": False, "break_on_hyphens": False, "subsequent_indent": indent}
    return textwrap.wrap(line, _COLUMNS, **options) or [""]


def _commands(block):
    lines = (shlex.split(line, comments=True) for line in block.replace("\\\n", " ").splitlines())
    return [words for words in lines if words and words[0] in _PROGRAMS]


def _picture(pattern, text):
    file = min(glob.glob(pattern), default=pattern)
    if not text:
        return Path(file).read_bytes()
    page = Path(file).read_text("utf-8")
    chart = re.search(
        rf'<img src="data:image/png;base64,([^"]*)" alt="[^"]*{re.escape(text)}', page
    )
    assert chart, f"{file} has no chart of '{text}'"
    return base64.b64decode(chart[1])


class Reader:
    """One reader of one page. `cli` and `capsys` are the fixtures."""

    def __init__(self, cli, capsys, refresh=False):
        self._cli, self._capsys, self._refresh = cli, capsys, refresh
        self._names, self._ports = {}, {}  # Python's variables; the real port for each one shown
        self._simulator = contextlib.ExitStack()

    def follow(self, page):
        """Run the page, and check what it shows, or else rewrite that."""
        shutil.copytree(ROOT / "examples", "examples")
        Path("practice").mkdir()
        text = page.read_text("utf-8")
        with contextlib.chdir("practice"), self._simulator:
            try:
                new_text = BLOCK.sub(lambda block: self._block(block, page), text)
            finally:
                pyplot.close("all")  # or a later test would find the page's figures open
            for file, alt, name in PICTURE.findall(text):
                picture = Image.open(io.BytesIO(_picture(file, alt)))
                if self._refresh:  # a chart has few colours, and takes a third of the bytes so
                    picture.convert("RGB").quantize(256).save(page.parent / name, optimize=True)
        if new_text != text:
            page.write_text(new_text, "utf-8")

    def _block(self, match, page):
        mark, language, block, output = match.groups("")
        printed = ""
        if mark.startswith("file: "):
            Path(mark.removeprefix("file: ")).write_text(block + "\n", "utf-8")
        elif mark:
            for words in _commands(block) if language == "sh" else ():
                if words[0] == "arraycal":
                    self._check_flags(words)
        elif language == "python":
            exec(compile(block, page.name, "exec"), self._names)
            printed = self._capsys.readouterr().out
        elif language == "sh":
            printed = "".join(self._run(words, output) for words in _commands(block))
        printed = printed.replace(str(Path.cwd()), "~/arraycal/practice")
        as_shown = {real: shown for shown, real in self._ports.items()}
        printed = _PORT.sub(lambda port: as_shown.get(port[0], port[0]), printed)

        text = match[0]
        is_guide = page.parent.name == "guides"  # other pages quote only a part of the output
        if self._refresh and match[4] is not None and (is_guide or not shows(output, printed)):
            output = refreshed(output, printed)
            text = text[: match.start(4) - match.start()] + output + "```"
        shown = "…".join([*re.findall(r"# → (.*)", block), output]).strip("…")
        problem = f"{block}\nprinted:\n{printed}\nIf that is right, run `make pages`."
        assert bool(shown) == bool(printed), problem
        assert shows(shown, printed), problem
        return text

    def _run(self, words, output):
        if words[:2] == ["arraycal", "sim"]:
            return self._serve(words[2:], output)
        # A port that the page's own simulator did not print is a KeyError, and is never opened.
        words = [_PORT.sub(lambda port: self._ports[port[0]], word) for word in words]
        program, *arguments = (name for w in words for name in sorted(glob.glob(w)) or [w])
        if program == "arraycal":
            with contextlib.redirect_stderr(sys.stdout):  # in the order that a terminal shows
                done = self._cli(*arguments)
            status, printed = done.status, done.out
        else:
            command = [sys.executable if program == "python" else program, *arguments]
            done = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=False)
            status, printed = done.returncode, done.stdout
        assert status in ((2,) if "Error:" in output else (0, 1)), (words, printed)
        return printed

    def _serve(self, arguments, output):
        self._simulator.close()
        if "--phaser" in arguments:
            self._simulator.enter_context(real_library())
        arguments = [_PORT.sub("0", argument) for argument in arguments]
        command = [sys.executable, "-m", "arraycal", "sim", *arguments]
        process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
        self._simulator.enter_context(process)
        self._simulator.callback(process.terminate)
        has_meter = any(argument.startswith("--meter") for argument in arguments)
        printed = "".join(process.stdout.readline() for _ in range(1 + has_meter))
        real = _PORT.findall(printed)
        self._ports = dict(zip(_PORT.findall(output) or real, real, strict=True))
        return printed

    def _check_flags(self, words):
        names = [word for word in words[1:3] if re.fullmatch(r"[a-z][a-z-]*", word)]
        is_group = "Commands:" in self._cli(*names[:1], "--help").out
        help_ = self._cli(*names[: 1 + is_group], "--help")
        assert help_.status == 0, words
        assert all(word in help_.out for word in words if word.startswith("--")), words
