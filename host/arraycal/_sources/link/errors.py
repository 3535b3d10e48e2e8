"""What a controller's one-byte errors mean to a user, and what to do about them."""

from arraycal._values.errors import LinkError

REPORT = "Update the firmware with `arraycal firmware`; if it goes on, report it with a recording"
_REFUSALS = {
    "unknown_message": (
        "its firmware does not have that message",
        "Install this version, with any optional module that it needs: `arraycal firmware`",
    ),
    "bad_value": ("a value is out of range", "Check the settings against `arraycal status`"),
    "busy": (
        "it is in the middle of a run",
        "Wait for the run to end, or stop it with `arraycal status --abort`",
    ),
    "no_table": ("it has no such stored table", "Store one with `arraycal table store`"),
    "no_storage": ("it has no storage", "Give the Controller a storage in the board file"),
    "storage_failed": (
        "its storage failed, so the old table stays",
        "Check that the board's file system is not full or read-only",
    ),
    "driver_failed": (
        "a shifter or the detector failed",
        "Check their power and wiring; `arraycal status` says whether the shifters hold the beam",
    ),
    "internal": ("its firmware raised an exception, and put the beam back", REPORT),
}


class Refused(LinkError):
    """The controller answered with an error, whose name in the protocol is `error`."""

    def __init__(self, request: str, error: str | int) -> None:
        why, remedy = _REFUSALS.get(str(error), (f"error {error}", REPORT))
        super().__init__(f"The controller refused '{request}': {why}", remedy)
        self.error = error


def run_failed(reading: int, state: str) -> LinkError:
    """The error for a run that the controller ended in the state `driver_failed` or `crashed`."""
    why, remedy = _REFUSALS["internal" if state == "crashed" else state]
    return LinkError(f"The controller stopped at reading {reading:,}: {why}", remedy)


class Restarted(LinkError):
    """The controller has lost what the host set up, as it does when it resets."""

    def __init__(self, cause: str = "The controller keeps restarting") -> None:
        super().__init__(cause, "Check its power supply and its watchdog, then try again")


class RowLost(Restarted):
    """The last row may have gone before it was measured. Stepping can go on: set it again."""

    def __init__(self) -> None:
        super().__init__("The controller restarted or timed out while it held a row of states")


class OtherBoard(LinkError):
    """The port has come to lead to another array, to which nothing more may be sent."""

    def __init__(self, port: str, first: str | None, other: str | None) -> None:
        names = (
            f": board {other}, in place of {first}" if first and other and first != other else ""
        )
        super().__init__(
            f"A different controller now answers on {port}{names}",
            "Reconnect the first one, or start again",
        )
