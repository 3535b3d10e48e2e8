"""Fields with a known truth, for testing everything that comes after the estimators."""

import numpy as np

from arraycal._diagnosis.assemble import assemble
from arraycal._fields import Fields
from arraycal._readings import Readings


def healthy_array(elements, seed=0):
    rng = np.random.default_rng(seed)
    return 10 ** (rng.normal(0, 1, elements) / 20) * np.exp(2j * np.pi * rng.random(elements))


def planted_fields(truth, sigma=0.01, *, seed=1, bits=5, doubts=None, stuck=None, table=None):
    """`truth` as an estimator would see it, with honest errors; none are added if seed is None."""
    count = len(truth)
    sigma = np.broadcast_to(sigma, count).astype(float)
    noise = 0 if seed is None else np.random.default_rng(seed).normal(size=(count, 2)) @ [1, 1j]
    return Fields(
        bits=bits,
        value=np.asarray(truth, complex) + noise * np.where(np.isfinite(sigma), sigma, 0),
        sigma_along=sigma,
        sigma_across=sigma,
        doubts=tuple((doubts or {}).get(index, "") for index in range(count)),
        stuck_bits=tuple((stuck or {}).get(index, ()) for index in range(count)),
        table=table,
        estimator="fit",
        fitted_mw=np.ones(1),
        rejected=np.zeros(1, bool),
        element_snr_db=20.0,
        state_error=0.0,
    )


def result_of(fields, *, labels=None, **options):
    rows = np.zeros((1, len(fields.value)))
    readings = Readings.from_rows(rows, [0.0], bits=fields.bits, labels=labels)
    return assemble(fields, readings, method="rev", **options)


def flagged(result):
    return {e.element: e.status for e in result.elements if e.status != "ok"}
