import gzip
import sys
from datetime import date

import numpy as np
import pandas as pd
import pytest
from saving import reader, workbook

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SOUP = "борщ"


@pytest.fixture
def read(tmp_path):
    return reader(tmp_path)


def with_dates(*dates):
    return "item;ds;y\n" + "".join(f"a;{day};1\n" for day in dates)


def with_amounts(*amounts):
    return "item;ds;y\n" + "".join(f"a;{step};{y}\n" for step, y in enumerate(amounts))


@pytest.mark.parametrize("seed", range(120))
def test_any_way_of_saving_gives_the_same_sales(read, seed):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    items = ["007", "7", "NA", "Café", 'a,b;"c"', "Colgate Total", "1e3"]
    days = pd.date_range("2023-12-20", periods=20) + pd.Timedelta(days=int(rng.integers(900)))
    amounts = rng.integers(-400, 10**7, (len(items), len(days))) / 4
    amounts[rng.integers(len(items)), rng.integers(len(days) - 1)] = np.nan
    decimal, group = pick((".", ""), (".", ","), (",", "."), (",", "\xa0"), (".", "'"), (",", ""))
    marks = str.maketrans({".": decimal, ",": group})
    cells = [["" if np.isnan(y) else f"{y:,.2f}".translate(marks) for y in row] for row in amounts]
    dates = days.strftime(
        pick("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d-%b-%y", "%B %d, %Y", "%Y%m%d")
    )
    spell = pick(str, str.upper, " {} ".format)
    if pick(True, False):
        rows = [[spell("item"), *dates], *([i, *own] for i, own in zip(items, cells, strict=True))]
    else:
        rows = [[spell("item"), spell("date"), spell("units")]]
        rows += [[items[i], dates[t], cells[i][t]] for i, t in np.ndindex(amounts.shape)]
    rows.insert(rng.integers(1, len(rows)), pick([], ["", "", ""], rows[0]))
    rows = pick([], [["Sales, by item"], []]) + rows + pick([], [[], ["Source: tills"]])
    delimiter, ending = pick(",", ";", "\t", "|"), pick("\n", "\r\n", "\r")

    def quoted(cell):
        return '"' + cell.replace('"', '""') + '"' if delimiter in cell or '"' in cell else cell

    text = ending.join(delimiter.join(map(quoted, row)) for row in rows)
    frame = read(text.encode(pick("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")))
    assert list(frame["item"]) == list(np.repeat(items, len(days)))
    assert list(frame.iloc[:, 1]) == list(days) * len(items)
    np.testing.assert_array_equal(frame.iloc[:, 2], amounts.ravel())


@pytest.mark.parametrize("seed", range(60))
def test_a_damaged_file_is_read_or_refused_plainly(read, seed):
    rng = np.random.default_rng(seed)
    data = bytearray(with_dates(*(f"{day}/01/2024 08:00" for day in range(10, 20))).encode())
    for position in rng.integers(len(data), size=3):
        data[position] = rng.choice(list(b'\0\n\r";,-:9x\xff'))
    try:
        assert 0 < len(read(bytes(data))) <= 10
    except ValueError as error:
        assert "sales" in str(error)


@pytest.mark.parametrize(
    ("dates", "options", "first"),
    [
        (["01/02/2024", "13/02/2024"], {}, "2024-02-01"),
        (["01/02/2024", "01/13/2024"], {}, "2024-01-02"),
        (["01/02/2024", "01/03/2024"], {"date_order": "dmy"}, "2024-02-01"),
        (["24-01-05", "24-01-06"], {"date_order": "ymd"}, "2024-01-05"),
        (["3. März 2024", "4. März 2024"], {}, "2024-03-03"),
        (["Mon, 1st Jan 2024"], {}, "2024-01-01"),
        (["Feb-24", "Mar-24"], {}, "2024-02-01"),
        (["2024-02", "2024-03"], {}, "2024-02-01"),
        (["202402", "202403"], {}, "2024-02-01"),
        (["202412", "202413"], {}, "2024-03-18"),
        (["2024 Q3", "Q4 2024"], {}, "2024-07-01"),
        (["2025-W01"], {}, "2024-12-30"),
        (["45292", "45293"], {}, "2024-01-01"),
        (["1/13/2024 1:00 PM", "1/13/2024 2:00 PM"], {}, "2024-01-13 13:00"),
        (["2024-03-31T00:00+01:00", "2024-04-01T00:00+02:00"], {}, "2024-03-31"),
        (["2024-03-31T01:00+01:00", "2024-03-31T03:00+02:00"], {}, "2024-03-31 00:00Z"),
        (["2024-01-05 09:13:07", "2024-01-05 23:59:00"], {"freq": "D"}, "2024-01-05"),
        (["2024-01-05 09:13:07", "2024-01-05 23:59:00"], {"drop_time": True}, "2024-01-05"),
        (["050124"], {"date_format": "%d%m%y"}, "2024-01-05"),
    ],
)
def test_date_spellings(read, dates, options, first):
    assert read(with_dates(*dates), **options)["ds"][0] == pd.Timestamp(first)


@pytest.mark.parametrize(
    ("amounts", "options", "expected"),
    [
        (["1.234", "0.5"], {}, [1.234, 0.5]),
        (["1.234", "0,5"], {}, [1234, 0.5]),
        (["1,234", "1,234,567", "12,34,567"], {}, [1234, 1234567, 1234567]),
        (["1,234"], {"decimal": ","}, [1.234]),
        (["(3)", "4-", "\u22125", "-$6.50", "7 €", "1e3"], {}, [-3, -4, -5, -6.5, 7, 1000]),
        (["NA", "#N/A", "-", "2"], {"dash": "zero"}, [np.nan, np.nan, 0, 2]),
    ],
)
def test_number_spellings(read, amounts, options, expected):
    np.testing.assert_array_equal(read(with_amounts(*amounts), **options)["y"], expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("item,ds,y\n", "no rows"),
        (b"\x89PNG\0\0\x01", "not CSV"),
        (b"PK\x03\x04 cut short", "as a workbook"),
        (b"PAR1 cut short", "as Parquet"),
        (f"item,ds,y\n{SOUP},1,2".encode("cp1251"), "line 2.*--encoding"),
        ("item,ds,y\na\0b,1,2", "line 2 has a NUL"),
        ("items,ds,y\na,1,2", "Did you mean 'items'"),
        ("item,date,week,y\na,1,1,2", r"\['date', 'week'\].*--time-col"),
        ("item,ds,units,revenue\na,1,1,2", "--target-col"),
        ("item,ds,y,y\na,1,1,2", "--target-col"),
        ("item,ds,y\na,1,1,234", "line 2: more fields"),
        ('item,ds,y\na,1,1\n"b,2,1\n', "line 3: a quotation mark"),
        ('Title\nitem,ds,y\n"a\nb",1,1\n\na,2,x\n', "line 6, column 'y': 'x' is not a number"),
        ("item,ds,y\na,1,1\n,2,1", "line 3: column 'item' is empty"),
        (with_dates("01/02/2024", "01/03/2024"), "2024-02-01 or 2024-01-02.*--date-order"),
        (with_dates("24-01-05", "24-01-06"), "--date-order ymd"),
        (with_dates("13/02/2024", "02/14/2024"), "line 3.*dmy.*line 2.*mdy"),
        (with_dates("2024-02-30", "2024-02-01"), "line 2.*'2024-02-30' is not a date"),
        (with_dates("2024-01-05 09:13", "2024-01-05 09:20", "2024-01-06 10:00"), "--freq D"),
        (with_amounts("1,234", "12"), "line 2.*--decimal"),
        (with_amounts("1,5", "2.5"), "one mark"),
        (with_amounts("-", "2"), "--dash"),
        (with_amounts("1e999"), "infinite"),
        ("item,2024-01-01,2024-13-02,2024-01-03\na,1,2,3", "column 3: '2024-13-02'"),
        ("item,2024-01-01,2024-01-01\na,1,2", "repeats the date"),
        ("item,d_1,d_2\na,1,2\nTotal,5,5", "line 3.*--totals drop"),
    ],
)
def test_doubt_is_an_error_that_names_the_remedy(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


PIVOT = """store,item,Jan 2024,Feb 2024,Total
A,tea,1,2,3
A,rice,10,,10
A,Subtotal,11,2,13
B,tea,100,200,300
B Total,,100,200,300
Grand Total,,111,202,313
Printed on Monday
"""


def test_totals_and_notes_are_left_out_with_a_notice(read):
    with pytest.warns(UserWarning) as caught:
        frame = read(PIVOT, keys=["store", "item"])
    np.testing.assert_array_equal(frame["y"], [1, 2, 10, np.nan, 100, 200])
    notices = " ".join(str(warning.message) for warning in caught)
    assert all(part in notices for part in ("lines 4, 6, 7", "line 8", "['Total']", "1 empty"))


def test_a_subtotal_is_found_outside_the_keys(read):
    assert read(PIVOT, keys=["store"])["y"].sum() == 313


def test_totals_in_a_long_file(read):
    text = "item,ds,y\na,1,2\nb,1,3\nAll items,1,5\na,2,4\na,Total,6\nTotal,,9"
    assert list(read(text)["y"]) == [2, 3, 4]


def test_a_brand_named_total_can_be_kept(read):
    assert list(read("item,ds,y\na,1,2\nTotal,1,7", totals="keep")["y"]) == [2, 7]


def test_a_name_that_ends_in_total_is_sales_with_a_notice(read):
    with pytest.warns(UserWarning, match="'Colgate Total' is no sum"):
        assert list(read("item,ds,y\nColgate,1,2\nColgate Total,1,7")["y"]) == [2, 7]


def test_a_header_cell_can_hold_a_line_break(read):
    assert list(read('item,"Units\nsold",note,date\na,2,x,1')["Units sold"]) == [2]


def test_a_named_encoding_and_gzip(read):
    data = gzip.compress(f"item,ds,y\n{SOUP},1,2".encode("cp1251"))
    assert list(read(data, encoding="cp1251")["item"]) == [SOUP]


def test_covariates_are_numbers_or_labels(read):
    text = "item,ds,y,price,event\na,1,2,1.5,\na,2,2,2,Easter\na,3,2,{},NA"
    frame = read(text.format("NA"), covariates=["price", "event"])
    np.testing.assert_array_equal(frame["price"], [1.5, 2, np.nan])
    assert list(frame["event"].dropna()) == ["Easter"]
    with pytest.raises(ValueError, match="'2x' is not a number"):
        read(text.format("2x"), covariates=["price"])


def test_a_workbook_with_a_title_merged_labels_and_numeric_keys(read, tmp_path):
    header = ["Store", "Item", date(2024, 1, 1), date(2024, 1, 2)]
    rows = [["Sales"], header, ["A", 7, 1, 2.5], [None, "007", None, 4]]
    frame = read(workbook(tmp_path, {"data": rows}, merge="A3:A4"), keys=["store", "item"])
    assert list(frame["store"]) == ["A"] * 4
    assert list(frame["item"]) == ["7", "7", "007", "007"]
    assert list(frame["ds"].dt.day) == [1, 2, 1, 2]
    np.testing.assert_array_equal(frame["y"], [1, 2.5, np.nan, 4])


def test_sheets_are_told_apart_or_asked_for(read, tmp_path):
    header = ["item", "ds", "y"]
    sheets = {"notes": [["Read me"]], "old": [header, ["a", 1, 2]]}
    assert list(read(workbook(tmp_path, sheets))["y"]) == [2]
    data = workbook(tmp_path, sheets | {"new": [header, ["a", 1, 3]]})
    with pytest.raises(ValueError, match="--sheet"):
        read(data)
    assert list(read(data, sheet="New")["y"]) == [3]


def test_dates_that_a_spreadsheet_half_converted_are_refused(read, tmp_path):
    rows = [["item", "ds", "y"], ["a", date(2024, 12, 1), 1], ["a", "13/01/2024", 1]]
    with pytest.raises(ValueError, match=r"row 3.*swapped"):
        read(workbook(tmp_path, {"data": rows}))


def test_parquet_keeps_its_types_and_index(read):
    days = pd.date_range("2024-03-30", periods=3, tz="Europe/Rome")
    saved = pd.DataFrame({"item": 2**60 + 1, "ds": days, "y": [1, None, 3], "tags": [[1]] * 3})
    frame = read(saved.set_index("ds").to_parquet())
    assert (list(frame["item"]), list(frame["ds"])) == ([str(2**60 + 1)] * 3, list(days))
    np.testing.assert_array_equal(frame["y"], [1, np.nan, 3])


def test_csv_needs_no_extra_and_the_rest_says_what_to_install(read, monkeypatch):
    for module in ("python_calamine", "charset_normalizer"):
        monkeypatch.setitem(sys.modules, module, None)
    assert list(read(with_amounts(4))["y"]) == [4]
    with pytest.raises(ModuleNotFoundError, match=r"nixtla-e2etd\[cli\]"):
        read(b"\xd0\xcf\x11\xe0")
