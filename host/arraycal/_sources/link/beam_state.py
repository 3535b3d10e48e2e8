"""Saying what a controller's array holds when a command ends, however it ends."""

from arraycal._sources.link.values import Holding
from arraycal._values.table import Table

LOST_RUN = "A reset of the board has cancelled its timed run. Start it again with `arraycal timed`."
RESETS_ON_OPENING = (
    "Opening the port reset this board, which ends any timed run and brings back the stored beam."
)
MAY_RESET_ON_OPENING = (
    "This is the board's first session since it booted, and its firmware cannot say when that "
    "was. If opening the port resets it, that ends any timed run and brings back the stored beam."
)
ONLY_UNTIL_THE_NEXT_COMMAND = (
    "The corrections are in place only until the next command. Keep them with `calibrate --store`, "
    "or give this run's folder to `arraycal table store`."
)


def beam_state(held: Holding | None, old: Table, asked: Table | None) -> str:
    """`held` is None if it could not be read back. `asked` is the last table that was written."""
    if held is None:
        beams = "the beam that it had" + (" or the new one" if asked else "")
        return (
            f"The array could not be read back. With no further commands, it returns to {beams}. "
            "After a reset, it returns to its stored table"
        )
    if not held.is_whole:
        return "The array's beam is not whole"
    holds = "will return to" if held.status.is_running else "holds"
    if held.beam == old:
        return f"The array {holds} the beam that it had"
    if held.beam == asked:
        return f"The array {holds} the new beam"
    return f"The array {holds} neither the beam that it had nor a new one"
