"""Files for the tests of the reader."""

import xlsxwriter

from nixtla_e2etd.cli.files.reader import ReadOptions, read_sales_file


def reader(tmp_path):
    def read(content, keys=("item",), covariates=(), **options):
        path = tmp_path / "sales"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_sales_file(path, keys, covariates, ReadOptions(**options)).history

    return read


def workbook(tmp_path, sheets, merge=None):
    path = tmp_path / "book.xlsx"
    with xlsxwriter.Workbook(path, {"default_date_format": "dd/mm/yyyy"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            if merge:
                sheet.merge_range(merge, "")
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
    return path.read_bytes()
