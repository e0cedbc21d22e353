"""From a forecast to a decision: overrides, value, orders, explanations and effects.

All of it is built on the pipeline's results, or on running the pipeline with other covariates.
"""
