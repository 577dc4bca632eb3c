"""What the chains of an impurity accumulate, and how those sums become values with errors.

`estimator` lists the observables. Nothing here imports numba.
"""
