import os
import zipfile

import pandas as pd
import pytest

from nixtla_e2etd.cli.files.writer import check_format, replacing, write_file

IDS = ["=1+1", "+a", "-a", "@a", "\t=a", "{=1}", "-5", "007"]
FRAME = pd.DataFrame({"id": IDS, "=ds": pd.Timestamp("2024-01-01", tz="UTC"), "y": -1.5})


def test_csv_text_cannot_run(tmp_path):
    write_file(FRAME, tmp_path / "f.csv")
    back = pd.read_csv(tmp_path / "f.csv")
    assert list(back["id"]) == ["'" + text for text in IDS[:5]] + IDS[5:]
    assert (back.columns[1], set(back["y"])) == ("'=ds", {-1.5})


def test_a_workbook_holds_text_and_no_formula(tmp_path):
    write_file(FRAME, tmp_path / "f.xlsx")
    with zipfile.ZipFile(tmp_path / "f.xlsx") as book:
        assert b"<f" not in book.read("xl/worksheets/sheet1.xml")
    back = pd.read_excel(tmp_path / "f.xlsx", engine="calamine", dtype={"id": str})
    assert list(back["id"]) == IDS
    assert list(back.iloc[0, 1:]) == [pd.Timestamp("2024-01-01"), -1.5]


def test_a_sheet_has_a_row_limit(tmp_path):
    check_format(tmp_path / "f.xlsx", 2**20 - 1)
    with pytest.raises(ValueError, match="1,048,576 rows"):
        check_format(tmp_path / "f.xlsx", 2**20)


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "f.csv"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_permissions_are_the_usual_or_the_old_ones(tmp_path):
    path, usual = tmp_path / "f.parquet", tmp_path / "usual"
    usual.touch()
    write_file(FRAME, path)
    assert path.stat().st_mode == usual.stat().st_mode
    path.chmod(0o640)
    write_file(FRAME, path)
    assert path.stat().st_mode & 0o777 == 0o640
    assert list(pd.read_parquet(path)["id"]) == IDS
