"""Fields with a known truth, for testing everything that comes after the estimators."""

import numpy as np

from arraycal._values.calibration import Calibration
from arraycal._values.readings import Readings
from arraycal._workflows.assemble import assemble


def healthy_array(elements, seed=0):
    rng = np.random.default_rng(seed)
    return 10 ** (rng.normal(0, 1, elements) / 20) * np.exp(2j * np.pi * rng.random(elements))


def planted_fields(truth, sigma=0.01, *, seed=1, bits=5, ambiguities=None, stuck=None, table=None):
    """`truth` as an estimator would see it, with honest errors; none are added if seed is None."""
    count = len(truth)
    sigma = np.broadcast_to(sigma, count).astype(float)
    noise = 0 if seed is None else np.random.default_rng(seed).normal(size=(count, 2)) @ [1, 1j]
    return Calibration(
        bits=bits,
        excitations=np.asarray(truth, complex) + noise * np.where(np.isfinite(sigma), sigma, 0),
        sigma_along=sigma,
        sigma_across=sigma,
        ambiguities=tuple((ambiguities or {}).get(index, "") for index in range(count)),
        stuck_bits=tuple((stuck or {}).get(index, ()) for index in range(count)),
        table=table,
        estimator="fit",
        fitted_mw=np.ones(1),
        rejected=np.zeros(1, bool),
        element_snr_db=20.0,
        state_error=0.0,
        is_validated=True,
    )


def result_of(fields, *, labels=None, method="rev", **options):
    rows = np.zeros((1, len(fields.excitations)))
    readings = Readings.from_rows(rows, [0.0], bits=fields.bits, labels=labels)
    return assemble(fields, readings, method=method, **options)


def flagged(result):
    return {e.element: e.status for e in result.elements if e.status != "ok"}


def column(result, name):
    """One attribute of every element as an array, with NaN for None."""
    return np.array([getattr(element, name) for element in result.elements], dtype=float)


def even_table(truth, bits=5, sign=1):
    """Each element's field in each state of a perfect shifter."""
    return np.outer(truth, np.exp(2j * np.pi * sign * np.arange(2**bits) / 2**bits))


def beam_of(table, states):
    """What each element contributes in `states`; nothing where its state is None."""
    return np.array([0 if s is None else row[s] for row, s in zip(table, states, strict=True)])


def moved(truth, changes):
    """A copy of `truth` in which each element in `changes` has moved by its dB and degrees."""
    truth = np.array(truth)
    for element, (db, deg) in changes.items():
        truth[element] *= 10 ** (db / 20) * np.exp(1j * np.radians(deg))
    return truth


def faulty_result(elements=16, **options):
    """One element of every status, judged against a healthy baseline."""
    truth = healthy_array(elements)
    baseline = result_of(planted_fields(truth, seed=2), labels=options.get("labels"))
    truth = moved(truth, {1: (-np.inf, 0), 2: (-15, 0), 3: (0, 30)})
    fields = planted_fields(truth, stuck={4: (3,)}, ambiguities={5: "Two answers fit."})
    return result_of(fields, baseline=baseline, **options)


# Names that HTML, a spreadsheet, a terminal, C, a template or a plot could take for code.
AWKWARD_LABELS = [
    "two\nlines \x1b[2J",
    "<script>alert(1)</script>",
    '=HYPERLINK("x","y")',
    '"><img src=x onerror=alert(1)>',
    "@SUM(A1) [red]x[/red]",
    " -1+1 {{ 7*7 }} {doubt}",
    "*/ ??/ \\",
    "+素子 $\\frac$",
]
