"""The one false-alarm rate, and the threshold, or critical value, that it sets for each check."""

from scipy.special import chdtri, fdtri

# Of each check, on a sound run, however many elements or readings it tries.
FALSE_ALARM_RATE = 1e-3


def threshold(tries: int = 1, parameters: int = 1, dof: float | None = None) -> float:
    """The fall in χ² that chance brings to one of `tries` sets of parameters at that rate.

    It is higher where the noise is itself known from few degrees of freedom, `dof`.
    """
    chance = FALSE_ALARM_RATE / max(tries, 1)
    if dof is None:
        return float(chdtri(parameters, chance))
    return parameters * float(fdtri(parameters, max(dof, 1), 1 - chance))
