"""Additive ETS with regressors: the paper's upper model."""

from .model import AutoETSX

__all__ = ["AutoETSX"]
