"""The base of every error. It is here since the host and the simulator share no other package."""


class ArraycalError(Exception):
    """The base of every error. Its `cause` and `remedy` are also attributes.

    Parameters
    ----------
    cause
        Why the work could not be done.
    remedy
        What to do about it.
    """

    def __init__(self, cause: str, remedy: str) -> None:
        super().__init__(cause, remedy)
        self.cause = cause
        self.remedy = remedy

    def __str__(self) -> str:
        return f"{self.cause.rstrip('.')}. {self.remedy.rstrip('.')}."


class EncodingError(ArraycalError, ValueError):
    """The caller's message does not fit the protocol."""
