"""The dates that one piece of text can mean."""

import re
import unicodedata
from datetime import date

ORDERS = ("dmy", "mdy", "ymd")
# English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTHS = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_FILLER = re.compile(
    r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th|er)\b|\b(of|de)\b|(?<=\d{4})m(?=\d)"
)
SHORT_MONTH = re.compile(r"([^\W\d_]+)\.?[-_/ ]?['\u2019]?(\d\d)")  # "Jan-24", "JAN24"
_QUARTERS = [
    re.compile(r"q(?P<quarter>[1-4])[-_/ ']+(?P<year>\d\d)"),
    re.compile(r"(?P<quarter>[1-4])q[-_/ ']*(?P<year>(19|20)?\d\d)"),
    re.compile(r"(?P<year>\d\d)[-_/ ]?q(?P<quarter>[1-4])"),
]
_LAST_SHORT_YEAR = 68  # as strptime has it


def _plain(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text)
    return "".join(letter for letter in letters if not unicodedata.combining(letter)).lower()


def full_year(digits: str) -> int:
    century = 0 if len(digits) == 4 else 2000 if int(digits) <= _LAST_SHORT_YEAR else 1900
    return century + int(digits)


def month_number(word: str) -> int | None:
    word = _plain(word)
    found = [
        number
        for number, names in enumerate(_MONTHS, 1)
        if len(word) > 2 and any(name.startswith(word) for name in names.split())
    ]
    return found[0] if len(found) == 1 else None


def _date(year: str, month: str, day: str) -> date | None:
    number = int(month) if month.isdecimal() else month_number(month)
    if number is None or len(year) not in (2, 4) or len(day) > 2 or not (year + day).isdecimal():
        return None
    try:
        return date(full_year(year), number, int(day))
    except (ValueError, OverflowError):
        return None


def meanings(text: str) -> dict[str, date]:
    """The date under each order that fits. Text that shows its own order fits them all."""
    plain = _FILLER.sub(" ", _plain(text))
    parts = re.findall(r"[0-9]+|[a-z]+", plain)
    if len(parts) == 1 and re.fullmatch(r"(19|20)\d{6}", parts[0]):
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    elif len(parts) == 1 and re.fullmatch(r"\d{4}(19|20)\d\d", parts[0]):
        parts = [parts[0][:2], parts[0][2:4], parts[0][4:]]
    if period := _period(parts, plain):
        return dict.fromkeys(ORDERS, period)
    if len(parts) != 3:
        return {}
    first, second, third = parts
    dmy, mdy = _date(third, second, first), _date(third, first, second)
    ymd = _date(first, second, third)
    if len(first) == 4 and first.isdecimal():
        dmy = mdy = ymd
    elif not (first + second).isdecimal():
        dmy = mdy = dmy or mdy
    return {order: day for order, day in zip(ORDERS, (dmy, mdy, ymd), strict=True) if day}


def _period(parts: list[str], plain: str) -> date | None:
    """The first day of a month, a quarter or an ISO week."""
    years = [part for part in parts if re.fullmatch(r"(19|20)\d\d", part)]
    if len(parts) == 2 and SHORT_MONTH.fullmatch(plain.strip()):
        return _date(parts[1], parts[0], "1")
    for spelling in _QUARTERS:
        if found := spelling.fullmatch(plain.strip()):
            return _date(found["year"], str(3 * int(found["quarter"]) - 2), "1")
    if len(years) != 1:
        return None
    rest = [part for part in parts if part != years[0]]
    if len(rest) == 1:
        return _date(years[0], rest[0], "1")
    if len(rest) == 2 and rest[0] == "q" and rest[1] in ("1", "2", "3", "4"):
        return date(int(years[0]), 3 * int(rest[1]) - 2, 1)
    if len(rest) == 2 and rest[0] in ("w", "wk", "week", "kw") and rest[1].isdecimal():
        try:
            return date.fromisocalendar(int(years[0]), int(rest[1]), 1)
        except (ValueError, OverflowError):
            return None
    return None
