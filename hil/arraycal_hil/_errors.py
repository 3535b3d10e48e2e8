"""The error that the simulator raises. It names a cause and a remedy."""

from arraycal_protocol import ArraycalError


class SimulatorError(ArraycalError, ValueError):
    """A setting, file or request that the simulator cannot use.

    Parameters
    ----------
    cause
        What is wrong.
    remedy
        What to do about it.
    """
