"""From readings to a calibration, by one model and one fit. docs/model.md has the equations.

`fit` is the way in. `solver` has the Gauss-Newton loop. Each of its steps is solved by `direct` or
`iterative`, while `priors` learns the size of each term. `covariance` gives the error bars.

With no prior, `search` runs the solver from each of the `starts` that could win, and `checks` tries
what it could have missed. `strategies` holds what differs between kinds of rows and readings.
`conclusions` and `findings` say what came of it.

With a prior, `update` frees a few elements and holds the rest, and `suspects` finds which to free.
"""
