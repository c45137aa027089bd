"""A section's record of samples, and the one fit that judges it with hindsight.

`record` keeps the samples, `model` says how they arise and `regression` solves that. `changes`
finds sudden changes, `causes` explains them, and `course` reads baselines from the result.
`refit` is the whole in order.
"""
