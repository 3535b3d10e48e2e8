"""Which board something was measured on."""

from collections.abc import Mapping

from arraycal._values.errors import InputError


def identity_of(controller: Mapping[str, object] | None) -> str | None:
    """The identity in what a controller said of itself; None if it gave none."""
    identity = (controller or {}).get("identity")
    return identity if isinstance(identity, str) and identity else None


def check_same_board(what: str, made_on: str | None, present: str | None) -> None:
    """Refuse what was made on another board. Where either has no identity, there is no telling."""
    if made_on and present and made_on != present:
        raise InputError(
            f"{what} is from board {made_on}, and this is board {present}",
            "Check [--port]. If the array is the same and only its controller is new, give "
            "[--force]",
        )
