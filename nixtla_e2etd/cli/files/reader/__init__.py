"""From a CSV, Parquet or spreadsheet file to the long frame that the forecaster takes."""

from .covariates import read_covariates_file
from .forecasts import read_forecasts_file
from .later import read_later_file
from .options import ReadOptions
from .sales import SalesFile, read_sales_file
from .stretches import (
    read_assortment_file,
    read_incidents_file,
    read_overrides_file,
    read_stock_file,
)

__all__ = [
    "ReadOptions",
    "SalesFile",
    "read_assortment_file",
    "read_covariates_file",
    "read_forecasts_file",
    "read_incidents_file",
    "read_later_file",
    "read_overrides_file",
    "read_sales_file",
    "read_stock_file",
]
