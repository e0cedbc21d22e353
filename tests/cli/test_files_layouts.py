import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from saving import reader, workbook

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
MONTHS = pd.date_range("2020-09-01", "2022-02-01", freq="MS")
QUARTERS = pd.date_range("2020-07-01", "2022-01-01", freq="QS")
WEEKS = pd.date_range("2020-09-07", "2021-11-01", freq="W-MON")  # 2020 has a week 53
LONG = "item,ds,y\na,1,2\nb,1,3\n"


@pytest.fixture
def read(tmp_path):
    return reader(tmp_path)


def sales(dates):
    index = pd.MultiIndex.from_product([["1", "2"], ["a", "b"], dates])
    frame = index.to_frame(index=False, name=["store", "item", "ds"])
    return frame.assign(y=np.arange(len(frame)) + 1)


def assert_sales(frame, dates):
    found = frame.dropna().astype({"store": str, "item": str}).sort_values(["store", "item", "ds"])
    assert found[["store", "item", "ds", "y"]].values.tolist() == sales(dates).values.tolist()


def saved(frame, kind, **options):
    if kind == "csv":
        return frame.to_csv(**options)
    frame.to_excel(stream := io.BytesIO(), engine="xlsxwriter", **options)
    return stream.getvalue()


def zipped(members):
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def iso(ds):
    return ds.dt.isocalendar()


PARTS = [
    (MONTHS, lambda ds: {"Year": ds.dt.year, "Month": ds.dt.month}),
    (MONTHS, lambda ds: {"Jahr": ds.dt.year, "Monat": ds.dt.strftime("%B")}),
    (MONTHS, lambda ds: {"Year": ds.dt.year, "Qtr": ds.dt.quarter, "Month": ds.dt.strftime("%b")}),
    (QUARTERS, lambda ds: {"Year": ds.dt.year, "Quarter": "Q" + ds.dt.quarter.astype(str)}),
    (WEEKS, lambda ds: {"Year": iso(ds).year, "Week": iso(ds).week}),
    (WEEKS, lambda ds: {"year": ds.dt.year, "month": ds.dt.month, "day": ds.dt.day}),
]


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
@pytest.mark.parametrize("layout", ["columns", "header rows"])
@pytest.mark.parametrize(("dates", "split"), PARTS)
def test_dates_in_parts(read, dates, split, layout, kind):
    frame = sales(dates)
    parts = split(frame.pop("ds"))
    frame = frame.assign(**parts)
    if layout == "columns":
        content = saved(frame, kind, index=False)
    else:
        content = saved(frame.pivot(index=["store", "item"], columns=list(parts), values="y"), kind)
    assert_sales(read(content, ["store", "item"]), dates)


@pytest.mark.parametrize(("dates", "pattern"), [(MONTHS, "%Y %b"), (WEEKS, "%G W%V")])
def test_a_row_per_year_and_a_column_per_period(read, dates, pattern):
    frame = sales(dates)
    frame[["Year", "period"]] = frame["ds"].dt.strftime(pattern).str.split(expand=True)
    wide = frame.pivot(index=["store", "item", "Year"], columns="period", values="y")
    assert_sales(read(wide.to_csv(), ["store", "item"]), dates)


@pytest.mark.parametrize(
    "text",
    [
        ",2020,,2021\nitem,Nov,Dec,Jan\na,1,2,3",
        "item,2020,,2021\n,Nov,Dec,Jan\na,1,2,3",
        "item,2020,2020,2021\nitem,11,12,1\na,1,2,3",
        "Year,2020,2020,2021\nMonth,11,12,1\nitem,,,\na,1,2,3",
        "Sales\n,2020,,2020 Total,2021,Total\nitem,Nov,Dec,,Jan,\na,1,2,3,3,6\nTotal,1,2,3,3,6",
        "item,NOV20,DEC20,JAN21\na,1,2,3",
        "item,Nov 20,Dec 20,Jan 21\na,1,2,3",
        ",2020-11,2020-12,2021-01\na,1,2,3",
        "Unnamed: 0,2020-11,2020-12,2021-01\na,1,2,3",
        ",year,month,y\na,2020,11,1\na,2020,12,2\na,2021,1,3",
        "item,year,month,y\na,2020,11,1\na,2020,12,2\na,2020,Total,3\na,2021,1,3",
    ],
)
def test_three_months_of_one_item(read, text):
    frame = read(text)
    assert frame.astype(str).values.tolist() == [
        ["a", "2020-11-01", "1.0"],
        ["a", "2020-12-01", "2.0"],
        ["a", "2021-01-01", "3.0"],
    ]


@pytest.mark.parametrize("given", ["month", "year,month"])
def test_a_named_month_keeps_its_year(read, given):
    frame = read("item,year,month,y\na,2020,1,1\na,2021,1,2", time_col=given)
    assert list(frame["ds"].astype(str)) == ["2020-01-01", "2021-01-01"]


def test_small_sales_under_years_are_no_months(read):
    frame = read("item,2020,2021,2022\na,1,2,3\nb,4,5,6")
    assert (list(frame["ds"]), list(frame["y"])) == ([2020, 2021, 2022] * 2, [1, 2, 3, 4, 5, 6])


@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize(
    ("dates", "spell"),
    [
        (MONTHS, lambda day: float(f"{day:%Y.%m}")),
        (WEEKS, lambda day: float(f"{day:%G.%V}")),
        (QUARTERS, lambda day: float(f"{day.year}.{day.quarter}")),
        (QUARTERS, lambda day: f"{day.quarter}Q{day:%y}"),
        (MONTHS, lambda day: f"{day.year}.{day.month}"),
    ],
)
def test_periods_that_look_like_decimals(read, dates, spell, wide):
    frame = sales(dates).assign(ds=lambda own: own["ds"].map(spell))
    if wide:
        frame = frame.pivot(index=["store", "item"], columns="ds", values="y").reset_index()
    assert_sales(read(saved(frame, "xlsx", index=False), ["store", "item"]), dates)


@pytest.mark.parametrize("order", [["store", "item", "ds"], ["ds", "store", "item"]])
def test_merged_numbers_fill_their_rows_as_keys(read, order):
    frame = sales(MONTHS).astype({"store": int}).set_index(order).sort_index()
    assert_sales(read(saved(frame, "xlsx"), ["store", "item"]), MONTHS)


@pytest.mark.parametrize("amount", [5, "5"])
def test_a_merged_amount_counts_once(read, tmp_path, amount):
    rows = [["item", "ds", "y"], ["a", 1, amount], ["b", 1, None]]
    np.testing.assert_array_equal(read(workbook(tmp_path, {"s": rows}, "C2:C3"))["y"], [5, np.nan])


def test_a_constant_label_hides_no_real_total(read):
    text = "top,channel,item,ds,y\nTotal,All,a,1,2\nTotal,All,b,1,3\nTotal,All,Total,1,5\nSum,,,,5"
    assert list(read(text, ["top", "item"])["y"]) == [2, 3]


def test_a_zip_with_one_data_file(read, tmp_path):
    book = workbook(tmp_path, {"s": [line.split(",") for line in LONG.split()]})
    for members in (
        {"data": LONG},
        {"x/": "", "x/a.csv": LONG, "__MACOSX/x/._a.csv": "?", "README.txt": "Hello"},
        {"a.csv.gz": gzip.compress(LONG.encode())},
        {"a.xlsx": book},
    ):
        assert list(read(zipped(members))["y"]) == [2, 3]


@pytest.mark.parametrize(
    "items",
    [
        ['"A pizza', "b", "c"],
        ['"A pizza', "b", '"A pizza'],
        ['"A pizza', "b", 'pan 12"'],
        ["a", '"', '"'],
    ],
)
def test_an_inch_mark_swallows_no_rows(read, items):
    text = "ds\titem\ty\n" + "".join(f"{y}\t{item}\t{y}\n" for y, item in enumerate(items))
    frame = read(text)
    assert (list(frame["item"]), list(frame["y"])) == (items, [0, 1, 2])
    with pytest.raises(ValueError, match=r"line [23]: a quotation mark"):
        read(text.replace("\t", ","))


@pytest.mark.parametrize(
    "rows", ['a\t1\t2\t"x\nb\t1\t3\nc\t1\t4\ty"', 'a\t1\t2\nb\t1\t3\n"c\t1\t4\t9"']
)
def test_an_inch_mark_swallows_no_short_rows_or_fields(read, rows):
    assert list(read(f"item\tds\ty\tnote\n{rows}")["y"]) == [2, 3, 4]


def test_codes_without_a_header_are_keys(read):
    assert list(read(",d_1,d_2\n101,1,2\n102,1,2")["item"]) == ["101", "101", "102", "102"]


def test_an_inch_mark_in_the_header(read):
    frame = read('ds\t"A pan\tb\n1\t2\t3\n2\t4\t5\n', melt="item")
    assert (list(frame["item"]), list(frame["y"])) == (['"A pan', "b"] * 2, [2, 3, 4, 5])


def test_a_quoted_note_can_span_lines_between_tabs(read):
    assert list(read('item\tds\ty\tnote\na\t1\t2\t"one\ntwo"\nb\t1\t3\t\n')["y"]) == [2, 3]


@pytest.mark.parametrize("kind", ["csv", "xlsx", "parquet"])
def test_a_column_per_product(read, kind):
    wide = sales(MONTHS).pivot(index=["store", "ds"], columns="item", values="y")
    wide = wide.assign(Total=wide.sum(axis=1), note="fine", price=2.5, year=2020)
    content = wide.to_parquet() if kind == "parquet" else saved(wide, kind)
    frame = read(content, ["store", "item"], ["price"], melt="item", time_col="ds")
    assert_sales(frame, MONTHS)
    assert set(frame["price"]) == {2.5}


def test_products_under_codes_with_subtotals_and_an_unnamed_time(read):
    text = ",101,102,Tea Total,201,Total\n2024-01-01,1,2,3,4,7\nTotal,1,2,3,4,7"
    frame = read(text, melt="item")
    assert (list(frame["item"]), list(frame["y"])) == (["101", "102", "201"], [1, 2, 4])


def test_blanks_can_be_zeros_but_not_after_the_last_amount(read):
    text = "item,d_1,d_2,d_3,d_4\na,,2,NA,\nb,3,,4,"
    np.testing.assert_array_equal(read(text, blank="zero")["y"], [0, 2, np.nan, 3, 0, 4])


@pytest.mark.parametrize(
    ("amount", "blank", "suggested"), [(3, None, True), (0, None, False), (3, "unknown", False)]
)
def test_blank_zero_is_suggested_where_no_amount_is_zero(read, amount, blank, suggested):
    with pytest.warns(UserWarning, match="count as unknown") as caught:
        read(f"item,d_1,d_2\na,,2\nb,{amount},1", blank=blank)
    assert ("--blank zero" in str(caught[0].message)) == suggested


@pytest.mark.parametrize("other", ["TEA", "Tea.", "Tea ,", "\uff34\uff45\uff41", "tea\u3002"])
def test_keys_that_look_alike_stay_apart_with_a_warning(read, other):
    with pytest.warns(UserWarning, match=f"'Tea', '{other}'"):
        assert list(read(f"item;ds;y\nTea;1;2\n{other};1;3\nTeas;1;1")["item"])[1] == other


@pytest.mark.filterwarnings("error")
def test_other_keys_give_no_warning(read):
    assert len(read("item;ds;y\n1.5;1;2\n15;1;3\n?;1;1\n-;1;1")) == 4


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (zipped({"a.csv": LONG, "b.csv": LONG}), {}, r"one data file.*'a.csv', 'b.csv'"),
        ("item,year,week,y\na,2021,53,1", {}, "line 2.*no year 2021, week 53"),
        ("item,year,month,y\na,2021,12,1\na,2021,13,1", {}, "line 3: '13' is not a month"),
        ("item,year,month,week,y\na,2021,6,1,1", {}, "disagree"),
        (",2021,\nitem,Dec,Jan\na,1,2", {}, "calendar year"),
        ("item,Year,Jan,Fbe,Mar\na,2020,1,2,3", {}, "'Fbe' stands among the dates"),
        ("item,2020,2021\n,1,2\nb,1,2", {}, "line 2: column 'item' is empty"),
        ("item,JAN30,JAN31,FEB01\na,1,2,3", {}, "days without a year"),
        ("item,2021.1,2021.9,2021.11\na,1,2,3", {}, "period 1 or 10"),
        (",ds,y\n0,1,2\n1,2,2", {}, "no column 'item'"),
        (",0,items,ds,y\nx,0,a,1,2", {}, "Did you mean 'items'"),
        (LONG, {"melt": "item"}, "already"),
        (LONG, {"date_format": "%Q"}, "--date-format"),
        ("ds,a,b\n1,2,3\n2,2,x", {"melt": "item"}, "line 3, column 'b'"),
        ("ds,a,a\n1,2,3", {"melt": "item"}, "two columns named 'a'"),
        ("ds,a,Total\n1,2,3", {"melt": "item"}, "--totals"),
    ],
)
def test_a_doubtful_layout_is_an_error(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)
