import pytest

from arraycal_hil import simulate_phaser
from support.phasers import real_library


@pytest.fixture
def adi(monkeypatch):
    monkeypatch.setattr("arraycal._report.page.render_report", lambda *_, **__: "")
    with real_library() as module:
        yield module


@pytest.fixture
def board(adi):
    with simulate_phaser(seed=3) as simulated:
        yield simulated


@pytest.fixture
def phaser(cli, board):
    """Run a command on the board, with its frequency to shorten the search."""

    def run(command, *options):
        near = ("--frequency-hz", round(board.tone_hz, -7))
        return cli(command, "--phaser", board.uri, "--sdr", board.uri, *near, *options)

    return run
