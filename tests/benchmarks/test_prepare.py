"""Small files in each publisher's layout, and the rows that they must give."""

from argparse import Namespace

import m5_data
import m5_score
import numpy as np
import pandas as pd
import public_data
import pytest
from prepare import main, prepare


def prepared(folder, name, files):
    """The rows that `prepare` writes, as lines of CSV."""
    raw = folder / "raw" / name
    raw.mkdir(parents=True)
    for file, content in files.items():
        if isinstance(content, str):
            (raw / file).write_text(content)
        elif file.endswith(".xlsx"):
            content.to_excel(raw / file, index=False)
        else:
            content.to_parquet(raw / file)
    prepare(name, folder)
    public_data.load(folder, name)  # it has the columns that the benchmarks read
    rows = pd.read_parquet(public_data.path(folder, name))
    assert rows["ds"].dtype == "datetime64[ns]"
    return rows.to_csv(index=False, float_format="%g").splitlines()


FULL_TIME = "\"['Employed full-time', 'Males', 'New South Wales']\""
PART_TIME = "\"['Tasmania', 'Females', 'Employed part-time']\""
CASES = {
    "pasta": (
        {
            "hierarchical_sales_data.csv": "DATE,QTY_B1_1,QTY_B2_10,PROMO_B2_10,PROMO_B1_1\n"
            "2014-01-02,7,3,1,0\n"
        },
        ["brand,item,ds,y,promo", "B1,B1_1,2014-01-02,7,0", "B2,B2_10,2014-01-02,3,1"],
    ),
    "walmart": (
        {
            "train.csv": "Store,Dept,Date,Weekly_Sales,IsHoliday\n"
            "2,1,2010-02-05,24.5,FALSE\n2,1,2010-02-12,-3,TRUE\n",
            "features.csv": "Store,Date,MarkDown1,IsHoliday\n"
            "2,2010-02-05,NA,FALSE\n2,2010-02-12,9,TRUE\n1,2010-02-12,4,TRUE\n",
        },
        [
            "dept,store,ds,y,holiday,markdown",
            "d1,s2,2010-02-05,24.5,0,",
            "d1,s2,2010-02-12,0,1,9",
        ],
    ),
    "stallion": (
        {
            "stallion.parquet": pd.DataFrame(
                {"agency": ["A"], "sku": ["S"], "volume": 8.5, "date": pd.Timestamp("2013-01-01")}
            ).assign(price_regular=50.0, price_actual=40.0, discount=10.0, discount_in_percent=20.0)
        },
        ["sku,agency,ds,y,price,discount", "S,A,2013-01-01,8.5,40,20"],
    ),
    "pharmacy": (
        {
            "saleshourly.csv": "datum,N05B,Year,Weekday Name\n9/30/2018 23:00,1,2018,Sunday\n"
            "10/6/2019 23:00,0.5,2019,Sunday\n10/7/2019 0:00,3,2019,Monday\n"
        },
        ["group,drug,ds,y", "N,N05B,2019-10-06 23:00:00,0.5"],
    ),
    "pbs": (
        {
            "pbs.csv": "Month,Concession,Type,ATC1,ATC2,Scripts,Cost\n"
            "1991-07-01,General,Safety net,A,A01,1e+05,67\n"
        },
        ["atc1,concession,type,atc2,ds,y", "A,General,Safety net,A01,1991-07-01,100000"],
    ),
    "tourism": (
        {"tourism.csv": "Quarter,Region,State,Purpose,Trips\n1998-04-01,Canberra,ACT,Other,1.5\n"},
        ["state,region,purpose,ds,y", "ACT,Canberra,Other,1998-04-01,1.5"],
    ),
    "carparts": (
        {"carparts.csv": '"007","12"\n1,NA\n0,2\n'},
        ["part,ds,y", "007,1998-01-01,1", "007,1998-02-01,0", "12,1998-01-01,", "12,1998-02-01,2"],
    ),
    "tourism_large": (
        {"agg_mat.csv": ",GBDVis\nGBVis,1\n", "data.csv": ",GBVis,GBDVis\n1998-01-01,9,2.5\n"},
        ["state,zone,region,purpose,ds,y", "G,GB,GBD,Vis,1998-01-01,2.5"],
    ),
    "labour": (
        {
            "agg_mat.csv": f",{FULL_TIME},{PART_TIME}\nTotal,1,1\n",
            "data.csv": f",Total,{FULL_TIME},{PART_TIME}\n2019-12-01,5,3,2\n2020-01-01,2,1,1\n",
        },
        [
            "state,sex,status,ds,y",
            "New South Wales,Males,Employed full-time,2019-12-01,3",
            "Tasmania,Females,Employed part-time,2019-12-01,2",
        ],
    ),
    "traffic": (
        {
            "agg_mat.csv": ",d,c,b,a\nTotal,1,1,1,1\n",
            "data.csv": ",Total,d,c,b,a\n2008-01-01,26,5,6,7,8\n",
        },
        ["half,quarter,lane,ds,y", *(f"{k // 2},{k},{k},2008-01-01,{5 + k}" for k in range(4))],
    ),
    "online_retail": (
        {
            "Online Retail.xlsx": pd.DataFrame(
                [
                    ["85123A", 6, "2010-12-03 08:26", 2.5, "United Kingdom"],
                    ["85123a", 2, "2010-12-03 17:00", 2.5, "United Kingdom"],
                    ["85123A", -6, "2010-12-03 18:00", 2.5, "United Kingdom"],
                    ["POST", 1, "2010-12-04 10:00", 18.0, "France"],
                    [10002, 50, "2010-12-04 10:00", 0.0, "France"],
                    [10002, 4, "2010-12-05 10:00", 1.0, "France"],
                ],
                columns=["StockCode", "Quantity", "InvoiceDate", "UnitPrice", "Country"],
            ).astype({"InvoiceDate": "datetime64[ns]"})
        },
        [
            "product,market,stock_code,ds,y,trading_day",
            "10002,Export,10002,2010-12-03,0,True",
            "10002,Export,10002,2010-12-04,0,False",
            "10002,Export,10002,2010-12-05,4,True",
            "85123,UK,85123A,2010-12-03,8,True",
            "85123,UK,85123A,2010-12-04,0,False",
            "85123,UK,85123A,2010-12-05,0,True",
        ],
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_a_publishers_files_become_bottom_rows(name, tmp_path):
    files, expected = CASES[name]
    assert prepared(tmp_path, name, files) == expected


def test_orange_juice_keeps_own_prices_early_gaps_and_whole_stores(tmp_path):
    lines = [
        f"{store},{brand},{week},{np.log(64 * brand)},0.1,0.2,1,0.5"
        for store, gap in ((2, 41), (5, 70))
        for brand in (1, 2)
        for week in range(40, 74)
        if week != gap
    ]
    text = "\n".join(["store,brand,week,logmove,price1,price2,deal,feat", *lines])
    rows = prepared(tmp_path, "orange_juice", {"orange_juice.csv": text})
    assert len(rows) == 1 + 2 * 34
    assert rows[1:3] == ["b1,s2,1990-06-14,64,0.1,1,0.5", "b1,s2,1990-06-21,,,,"]
    assert rows[-1] == "b2,s2,1991-01-31,128,0.2,1,0.5"


def test_a_missing_file_is_named_and_fails_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["prepare.py", "--data", str(tmp_path), "--sets", "pasta"])
    with pytest.raises(SystemExit, match=r"README\.md for the files of pasta"):
        main()
    assert "hierarchical_sales_data.csv" in capsys.readouterr().out


CUTOFF, FIRST_ITEM_DAY, PRICES = 84, 43, np.array([1.0, 5.0])


@pytest.fixture
def m5_units(tmp_path):
    """Prepares two items of one store. The last 28 days come in the organisers' own file."""
    units = np.random.default_rng(0).poisson(np.linspace(30, 2, CUTOFF + 28), (2, CUTOFF + 28))
    units[1, :10] = 0
    raw, days = tmp_path / "raw" / "m5", [f"d_{day + 1}" for day in range(units.shape[1])]
    raw.mkdir(parents=True)
    keys = pd.DataFrame({"item_id": ["FOODS_1_001", "FOODS_1_002"], "dept_id": "FOODS_1"})
    keys = keys.assign(cat_id="FOODS", store_id="TX_1", state_id="TX")
    wide = pd.DataFrame(units, columns=days)
    keys.join(wide[days[:CUTOFF]]).to_csv(raw / "sales_train_evaluation.csv", index=False)
    keys.join(wide[days[CUTOFF:]])[::-1].to_csv(raw / "sales_test_evaluation.csv", index=False)
    calendar = pd.DataFrame({"date": pd.date_range("2015-11-01", periods=len(days)), "d": days})
    calendar = calendar.assign(wm_yr_wk=calendar.index // 7, snap_CA=0, snap_TX=1, snap_WI=0)
    calendar["event_name_1"] = np.where(calendar["date"] == "2015-12-25", "Christmas", None)
    calendar.to_csv(raw / "calendar.csv", index=False)
    prices = keys[["store_id", "item_id"]].assign(sell_price=PRICES)
    prices = prices.merge(calendar[["wm_yr_wk"]].drop_duplicates(), how="cross")
    prices.to_csv(raw / "sell_prices.csv", index=False)
    prepare("m5", tmp_path, FIRST_ITEM_DAY)
    return units


def test_m5_forecasts_read_late_items_and_whole_departments(m5_units, tmp_path):
    data = m5_data.load(tmp_path / "m5", CUTOFF)
    assert data.df["y"].tolist() == m5_units[:, FIRST_ITEM_DAY - 1 : CUTOFF].ravel().tolist()
    assert data.upper_df["y"].tolist() == m5_units[:, :CUTOFF].sum(axis=0).tolist()
    assert data.first_sales["ds"].astype(str).tolist() == ["2015-11-01", "2015-11-11"]
    assert data.prices["price"].tolist() == PRICES.repeat(28).tolist()


def test_m5_is_scored_with_whole_histories_and_revenue_weights(m5_units, tmp_path):
    data = m5_data.load(tmp_path / "m5", CUTOFF)
    series = data.first_sales.to_dict("records")
    ids = {"/".join(row[key] for key in keys) or "total" for keys in m5_data.SPEC for row in series}
    zeros = pd.DataFrame({"unique_id": sorted(ids), "zero-median": 0.0})
    forecast = zeros.merge(data.calendar[["ds"]].tail(28), how="cross")
    wspl = m5_score.wspl_by_level(Namespace(data=tmp_path / "m5", scorer=None), CUTOFF)

    def loss(y):
        return y[CUTOFF:].mean() / 2 / np.abs(np.diff(np.trim_zeros(y[:CUTOFF], "f"))).mean()

    revenue = PRICES * m5_units[:, CUTOFF - 28 : CUTOFF].sum(axis=1)
    items = np.average([loss(y) for y in m5_units], weights=revenue)
    assert wspl(forecast) == pytest.approx([loss(m5_units.sum(axis=0))] * 9 + [items] * 3)


def test_m5_december_ends_after_new_year_with_its_states_covariates(m5_units, tmp_path):
    prepare("m5_december", tmp_path)
    rows = public_data.load(tmp_path, "m5_december").set_index("ds")
    assert rows["y"].tolist() == m5_units.sum(axis=0)[:64].tolist()
    assert rows["event"].dropna().to_dict() == {pd.Timestamp("2015-12-25"): "Christmas"}
    assert set(rows["snap"]) == {1}
