"""A planning cycle on the command line, with files as a spreadsheet saves them."""

import numpy as np
import pandas as pd
import pytest
from priced_shop import DAYS, MARCH, MEAN, grid, promoted_sales, steady_sales, sums

LEVELS = "--by store --by store,item --threads 1 --quiet"
OVERRIDES = """Store;Item;Start;End;Y;Factor;Why
N;a;01.03.2024;14.03.2024;1400,0;;fair
S;;01.03.2024;14.03.2024;;0,5;
"""
STOCK = "store,item,On hand,Lead time,Service level,pack\nN,a,0,1,50%,10\nN,b,500,2,95%,\n"


def test_a_saved_model_is_overridden_valued_explained_and_ordered_from(run):
    run(f"forecast f.csv {LEVELS} --h 1 --value-col price --save m", f=steady_sales(DAYS[-60:]))
    tables = "--explain why.csv --stock s.csv --orders orders.csv --out out.csv"
    run(
        f"update m f.csv --h 14 --overrides o.csv --value-col price --keys {tables}",
        o=OVERRIDES,
        s=STOCK,
    )
    forecast, why, orders = (pd.read_csv(f"{name}.csv") for name in ("out", "why", "orders"))
    np.testing.assert_allclose(sums(forecast)[["N/a", "S/b"]], [140_000, 140], rtol=0.08)
    assert sums(why, "overrides")["N/a"] == pytest.approx(100 * (1400 - 280), rel=0.03)
    assert orders[["item", "order"]].to_numpy().tolist() in (
        [["a", 200], ["b", 0]],
        [["a", 210], ["b", 0]],
    )

    wrong = {
        "--stock s.csv --orders x.csv": "lines [3] need a 'service_level'",
        "--overrides o.csv": "line 2",
    }
    files = {"s": STOCK.replace("95%", "95"), "o": "store,start,factor\nS,2024-03-01,10%\n"}
    for flags, message in wrong.items():
        assert message in run(f"update m f.csv --h 14 {flags}", 2, **files)


def test_a_sign_reaches_the_effects(run):
    df = promoted_sales(DAYS[-90:], elasticity=1.5)
    rows = pd.concat([df, grid(MARCH[:1]).assign(price=4.0, leaflet=0.0)])
    covariates = "--covariate price --covariate leaflet --sign price=-1"
    run(f"forecast f.csv {LEVELS} --h 1 {covariates} --effects e.csv", f=rows)
    effects = pd.read_csv("e.csv").query("unique_id == 'total'")["effect"]
    np.testing.assert_allclose(effects, [0, 1], atol=0.25)


def test_a_backtest_is_compared_with_the_planners_own(run):
    df = steady_sales(DAYS[-60:])
    theirs = df.query("ds >= @DAYS[-7]").assign(erp=lambda rows: 1.5 * rows["y"])
    flags = "--compare erp.csv --score-by level horizon --out card.csv"
    run(f"backtest f.csv {LEVELS} --h 7 {flags}", f=df, erp=theirs[["store", "item", "ds", "erp"]])
    card = pd.read_csv("card.csv")
    assert list(card.columns) == ["metric", "level", "horizon", MEAN, "erp", "naive"]
    np.testing.assert_allclose(card["erp"], np.full(2 * 3 * 7, 0.5))
