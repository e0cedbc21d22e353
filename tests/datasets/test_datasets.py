import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from nixtla_e2etd import E2EForecaster, E2ETopDown
from nixtla_e2etd.datasets import favorita, load_favorita, load_m5
from nixtla_e2etd.evaluation import backtest

REAL_FAVORITA = Path(__file__).parents[3] / "shared" / "data" / "favorita"


def levels_scored(data):
    reconciler = E2ETopDown.paper(upper_levels=data.upper_levels, num_samples=20)
    model = E2EForecaster(data.spec, reconciler=reconciler, exog_vars=data.exog_vars)
    return len(backtest(model, data.df, data.h, X_df=data.X_df, price_col=data.price_col))


@pytest.fixture
def m5_folder(tmp_path):
    """Two stores and two items. The sales of series s on d_n are 100 s + n."""
    keys = pd.DataFrame(
        [(item, "FOODS_1", "FOODS", f"{s}_1", s) for s in ("CA", "TX") for item in ("F_1", "F_2")],
        columns=["item_id", "dept_id", "cat_id", "store_id", "state_id"],
    )
    n = np.arange(1, 99)
    sales = pd.DataFrame(100 * np.arange(4)[:, None] + n, columns=[f"d_{day}" for day in n])
    train = keys.join(sales.iloc[:, :70])
    train.insert(0, "id", keys["item_id"] + "_" + keys["store_id"] + "_evaluation")
    train.to_csv(tmp_path / "sales_train_evaluation.csv", index=False)
    keys.join(sales.iloc[:, 70:])[::-1].to_csv(tmp_path / "sales_test_evaluation.csv", index=False)
    calendar = pd.DataFrame({"date": pd.date_range("2011-01-29", periods=98), "d": sales.columns})
    calendar = calendar.assign(
        wm_yr_wk=11101 + (n - 1) // 7,
        event_name_1=np.where(n == 9, "SuperBowl", None),
        snap_CA=1 * (n == 4),
        snap_TX=1 * (n == 5),
    )
    calendar.to_csv(tmp_path / "calendar.csv", index=False)
    weeks = pd.DataFrame({"wm_yr_wk": np.arange(11102, 11115)})
    prices = keys[["store_id", "item_id"]].merge(weeks, how="cross")
    prices.assign(sell_price=prices.index + 0.5).to_csv(tmp_path / "sell_prices.csv", index=False)
    return tmp_path


def test_m5_is_read_with_its_prices_and_calendar(m5_folder):
    data = load_m5(m5_folder)
    series = data.df.query("store_id == 'TX_1' and item_id == 'F_1'")
    assert series["y"].tolist() == list(range(201, 299))
    assert series["ds"].iloc[0] == pd.Timestamp("2011-01-29")
    np.testing.assert_array_equal(series["price"][:15], [np.nan] * 7 + [26.5] * 7 + [27.5])
    events, snap = data.X_df
    assert events.query("event")["ds"].tolist() == [pd.Timestamp("2011-02-06")]
    assert snap.query("snap == 1 and state_id == 'TX'")["ds"].dt.day.tolist() == [2]
    assert levels_scored(data) == 12


def test_m5_calendar_without_day_names(m5_folder):
    expected, path = load_m5(m5_folder), m5_folder / "calendar.csv"
    calendar = pd.read_csv(path).drop(columns="d")
    calendar[::-1].to_csv(path, index=False)
    data = load_m5(m5_folder)
    for frame, same in zip([data.df, *data.X_df], [expected.df, *expected.X_df], strict=True):
        pd.testing.assert_frame_equal(frame, same)
    calendar.drop(index=4).to_csv(path, index=False)
    with pytest.raises(ValueError, match=r"lacks the days \['d_5'\]"):
        load_m5(m5_folder)


def test_m5_ends_28_days_after_the_cutoff(m5_folder):
    assert load_m5(m5_folder, cutoff=30).df["ds"].nunique() == 58
    (m5_folder / "sales_test_evaluation.csv").unlink()
    assert load_m5(m5_folder).df["ds"].nunique() == 70
    with pytest.raises(ValueError, match="at most 42"):
        load_m5(m5_folder, cutoff=43)


def test_wrong_files_are_named(m5_folder):
    (m5_folder / "sell_prices.csv").write_text("store_id,item_id\n")
    with pytest.raises(ValueError, match=r"sell_prices.csv lacks the columns \['wm_yr_wk'"):
        load_m5(m5_folder)
    with pytest.raises(FileNotFoundError, match=r"items\.csv is missing"):
        load_favorita(m5_folder)


@pytest.fixture
def favorita_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(favorita, "_CHUNK_ROWS", 3)
    files = {
        "stores": "store_nbr,city,state,type,cluster 1,Quito,Pichincha,D,1 2,Manta,Manabi,D,1",
        "items": """item_nbr,family,class,perishable 1,BREAD/BAKERY,1,1 2,BREAD/BAKERY,1,1
            3,MEATS,2,1 4,MEATS,2,1 5,MEATS,2,1 6,EGGS,3,1""",
        "holidays_events": """date,type,locale,locale_name,description,transferred
            2017-03-02,Holiday,Local,Manta,a,False 2017-04-01,Holiday,Regional,Pichincha,b,False
            2017-05-24,Holiday,National,Ecuador,c,True 2017-05-26,Transfer,National,Ecuador,c,False
            2017-06-03,Event,National,Ecuador,d,False 2017-08-16,Bridge,National,Ecuador,e,False""",
        "train": """id,date,store_nbr,item_nbr,unit_sales,onpromotion
            0,2013-01-01,1,6,0.5, 1,2016-12-31,2,1,9.0,False
            2,2017-01-02,1,1,3.0,True 3,2017-01-02,1,2,1.5,False 4,2017-01-02,1,3,1.5,False
            5,2017-01-02,1,4,2.5,False 6,2017-01-02,1,5,2.0,False 7,2017-01-03,1,1,-2.0,False
            8,2017-07-18,2,6,4.0,False 9,2017-07-19,1,6,4.0,False 10,2017-08-15,1,1,7.0,False""",
    }
    for name, text in files.items():
        (tmp_path / f"{name}.csv").write_text("\n".join(text.split()))
    return tmp_path


def test_favorita_is_filtered_as_in_the_paper(favorita_folder):
    data = load_favorita(favorita_folder)
    assert len(data.df) == 2 * 227
    sold = data.df.query("y != 0 or promotion").astype(str)
    assert sold.drop(columns=["state", "city"]).to_numpy().tolist() == [
        ["store_1", "BREAD-BAKERY", "class_1", "item_1", "2017-01-02", "3", "True"],
        ["store_1", "BREAD-BAKERY", "class_1", "item_1", "2017-08-15", "7", "False"],
        ["store_2", "EGGS", "class_3", "item_6", "2017-07-18", "4", "False"],
    ]
    assert levels_scored(data) == 16


def test_favorita_holidays_follow_the_place(favorita_folder):
    (calendar,) = load_favorita(favorita_folder).X_df

    def days(city, column):
        rows = calendar[(calendar["city"] == city) & calendar[column]]
        return rows["ds"].dt.strftime("%m-%d").tolist()

    assert days("Quito", "holiday") == ["04-01", "05-26"]
    assert days("Manta", "day_before_holiday") == ["03-01", "05-25", "08-15"]
    assert days("Manta", "payday")[:4] == ["01-15", "01-31", "02-15", "02-28"]


@pytest.mark.skipif(not REAL_FAVORITA.exists(), reason="the sample of Favorita is absent")
def test_favorita_reads_the_real_files(tmp_path):
    for file in REAL_FAVORITA.glob("*.csv"):
        shutil.copyfile(file, tmp_path / file.name.replace("_sample", ""))
    raw = pd.read_csv(tmp_path / "train.csv")
    df = load_favorita(tmp_path, "2013-01-01", "2013-02-01", h=1).df
    kept = raw[("item_" + raw["item_nbr"].astype(str)).isin(df["item"].unique())]
    assert len(kept) > 0.8 * len(raw)
    assert df["y"].sum() == kept["unit_sales"].clip(lower=0).sum()
