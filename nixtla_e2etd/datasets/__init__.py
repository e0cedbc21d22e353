"""Public data sets as the frames that `E2EForecaster` takes."""

from .favorita import load_favorita
from .grocery import GROCERY_SPEC, load_grocery
from .m5 import load_m5
from .retail import RetailData

__all__ = ["GROCERY_SPEC", "RetailData", "load_favorita", "load_grocery", "load_m5"]
