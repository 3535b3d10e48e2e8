"""Whether the array stayed the same during a run of random rows, and what to do if it did not.

`scores` tests every element and group of neighbours, without knowing any cause. `follow` proposes
changes for the fit to follow, and `verdict` names them and covers whatever is left.
"""
