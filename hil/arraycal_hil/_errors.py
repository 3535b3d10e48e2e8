"""The error that the simulator raises. It names a cause and a remedy."""


class SimulatorError(ValueError):
    """A setting, file or request that the simulator cannot use."""

    def __init__(self, cause: str, remedy: str) -> None:
        super().__init__(cause, remedy)
        self.cause = cause
        self.remedy = remedy

    def __str__(self) -> str:
        return f"{self.cause.rstrip('.')}. {self.remedy.rstrip('.')}."
