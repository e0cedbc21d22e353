"""Times, whose day and month order is settled by all of them together."""

import re
from collections.abc import Callable, Sequence
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from ....core.dates import ONE_MONTH
from ....core.notices import notify
from ....frames.calendars.frequency import parse_step
from .options import AS_BEFORE, ReadOptions
from .spellings import ORDERS, SHORT_MONTH, meanings, month_number
from .table import as_text

Place = Callable[[int], str]

_CLOCK = re.compile(
    r"(?:T|,? +)([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))? ?([ap]\.?m\.?)?"
    r" ?(?:Z|UTC|GMT|([+-])(\d\d):?(\d\d)?)?$",
    re.IGNORECASE,
)
_STEP = re.compile(
    r"(?:d|t|w|p|day|week|period)[ _]?(\d{1,5})|(-?\d{1,15})(?:\.0+)?", re.IGNORECASE
)
_SERIAL = re.compile(r"[2-6]\d{4}(\.\d+)?")  # a spreadsheet's days, from 1954 to 2091
_PLAIN_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d{1,6})?)?)?")
_DECIMAL_PERIOD = re.compile(r"((?:19|20)\d\d)[.,](\d\d?)")
_MOSTLY = 0.9  # of steps; January of four years and then February makes 0.75
_YEARS = range(1700, 2250)  # within what pandas' timestamps hold


def is_time(value: Any, options: ReadOptions) -> bool:
    text = as_text(value)
    return bool(_STEP.fullmatch(text) or _SERIAL.fullmatch(text)) or is_date(value, options)


def is_date(value: Any, options: ReadOptions) -> bool:
    """Whether it is a time, and could not as well be a count."""
    text = as_text(value)
    if isinstance(value, date) or _DECIMAL_PERIOD.fullmatch(text):
        return True
    if options.date_format:
        return not _formatted([text], options.date_format).hasnans
    return bool(meanings(_CLOCK.sub("", text)))


def parse_times(values: pd.Index, place: Place, options: ReadOptions) -> pd.Index:
    """Distinct cells as dates, or as integers if they count steps."""
    times = values if isinstance(values, pd.DatetimeIndex) else _parsed(values, place, options)
    if isinstance(times, pd.DatetimeIndex) and (stray := ~times.year.isin(_YEARS)).any():
        raise ValueError(
            f"{place(int(stray.argmax()))} is not between the years {_YEARS[0]} and {_YEARS[-1]}. "
            "Correct it, or remove the row."
        )
    return in_zone(times, options.continued.zone) if options.continued else times


def in_zone(times: pd.Index, zone: Any) -> pd.Index:
    """Times without a zone are on its wall clock. With no `zone`, all keep their own."""
    if not isinstance(times, pd.DatetimeIndex):
        return times
    if times.tz is not None:
        return times.tz_localize(None) if zone is None else times.tz_convert(zone)
    local = times.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    if (unclear := local.isna() & times.notna()).any():
        raise ValueError(
            f"The clocks of {zone} skip or repeat {times[unclear][0]}. Write the times with their "
            "offsets, as in 2024-10-27T02:00+01:00."
        )
    return local


def _parsed(values: pd.Index, place: Place, options: ReadOptions) -> pd.Index:
    texts = [as_text(value) for value in values]
    decimals = [found for text in texts if (found := _DECIMAL_PERIOD.fullmatch(text))]
    if len(decimals) == len(texts):
        texts = _decimal_periods(decimals, place, options)
    if options.date_format:
        return _by_format(values, texts, place, options.date_format)
    if all(map(_PLAIN_ISO.fullmatch, texts)):
        times = pd.to_datetime(texts, format="ISO8601", errors="coerce")
        if not times.hasnans:
            return times
    if (counted := _from_numbers(texts, place, options)) is not None:
        return counted
    _check_not_half_converted(values, place)
    _check_not_days_without_year(texts, place)
    return _from_text(texts, place, options)


def _decimal_periods(found: list[re.Match[str]], place: Place, options: ReadOptions) -> list[str]:
    """A spreadsheet takes 2021.10 for a number, and drops its zero."""
    texts, ends = [own[0] for own in found], {own[2] for own in found}
    kind = options.habits.decimal_periods
    if kind is None:
        if ends == set("1234") and len({own[1] for own in found}) > 1 and not options.date_format:
            notify(f"{place(0)} was read as a year and a quarter.")
            kind = "quarter"
        elif any(end[0] == "0" for end in ends) or (ends > {"1"} and ends <= {"1", "11", "12"}):
            kind = "week" if any(int(end) > 12 for end in ends) else "month"
        elif "1" in ends and "10" not in ends and (ends & {"11", "12"} or options.continued):
            code = next(code for code, own in enumerate(found) if own[2] == "1")
            raise ValueError(
                f"{place(code)} can be period 1 or 10, as a number drops its last zero. Write the "
                "dates like 2021-01."
            )
        options.habits.decimal_periods = kind = kind or "plain"
    if kind == "plain":
        return texts
    if options.date_format:
        return [text.ljust(len("2021.10"), "0") for text in texts]
    if kind == "quarter":
        return [f"{own[1]}-Q{own[2]}" for own in found]
    return [f"{own[1]}-{'W' * (kind == 'week')}{own[2]:0<2}" for own in found]


def _formatted(cells: list[Any], pattern: str) -> pd.DatetimeIndex:
    try:
        return pd.to_datetime(cells, format=pattern, errors="coerce", utc="%z" in pattern)
    except (ValueError, re.error) as error:
        raise ValueError(f"--date-format {pattern!r} cannot be used: {error}") from None


def _by_format(values: pd.Index, texts: list[str], place: Place, pattern: str) -> pd.Index:
    cells = [v if isinstance(v, date) else text for v, text in zip(values, texts, strict=True)]
    times = _formatted(cells, pattern)
    if times.hasnans:
        raise ValueError(
            f"{place(int(times.isna().argmax()))} does not fit --date-format {pattern!r}. "
            "Correct one of them."
        )
    return times


def _from_numbers(texts: list[str], place: Place, options: ReadOptions) -> pd.Index | None:
    if all(map(_SERIAL.fullmatch, texts)) and not options.counts_steps:
        days = pd.to_timedelta(np.array(texts, float), "D").round("s")
        times = pd.Timestamp("1899-12-30") + days
        notify(f"{place(0)} was read as a spreadsheet's {times[0].date()}. --freq 1 counts steps.")
        return times
    steps = [_STEP.fullmatch(text) for text in texts]
    numbers = [found[1] or found[2] for found in steps if found]
    if len(numbers) < len(texts):
        return None
    if not options.counts_steps:
        if all(len(number) == 8 for number in numbers):
            return _from_text(numbers, place, options)
        if all(re.fullmatch(r"(19|20)\d\d[0-5]\d", number) for number in numbers):
            weeks = _end_in_weeks(numbers, place, options)
            return _from_text([f"{n[:4]}-{'W' * weeks}{n[4:]}" for n in numbers], place, options)
    return pd.Index([int(number) for number in numbers], dtype=np.int64)


def _end_in_weeks(numbers: list[str], place: Place, options: ReadOptions) -> bool:
    habits = options.habits
    if habits.six_digits is None:
        weeks = any(number[4:] > "12" for number in numbers) or "w" in str(options.freq).lower()
        notify(f"{place(0)} was read as a year and {'an ISO week' if weeks else 'a month'}.")
        habits.six_digits = "week" if weeks else "month"
    return habits.six_digits == "week"


def _check_not_half_converted(values: pd.Index, place: Place) -> None:
    """A spreadsheet set to the other order swaps the dates it can, and leaves the rest as text."""
    converted = [value for value in values if isinstance(value, date)]
    if not converted or any(value.day > 12 for value in converted):
        return
    for code, value in enumerate(values):
        if isinstance(value, str) and len(meanings(_CLOCK.sub("", value))) in (1, 2):
            raise ValueError(
                f"{place(code)} is text among dates whose day and month the spreadsheet may have "
                "swapped. Import the column again as text, or use the original CSV."
            )


def _check_not_days_without_year(texts: list[str], place: Place) -> None:
    """JAN20 is a month, unless JAN21 and JAN22 come next."""
    found = [own for text in texts if (own := SHORT_MONTH.fullmatch(text))]
    months = np.array([month_number(own[1]) or 0 for own in found])
    if len(found) < max(len(texts), 3) or not months.all():
        return
    numbers = np.array([int(own[2]) for own in found])
    if numbers.min() < 1 or numbers.max() > 31:
        return
    starts = np.datetime64("2023-01") + (months - 1) * ONE_MONTH
    steps = np.abs(np.diff(starts.astype("datetime64[D]").astype(int) + numbers))
    if np.mean(steps <= 7) < _MOSTLY:
        return
    if np.ptp(months) or "-" not in texts[0]:
        raise ValueError(
            f"{place(0)} and the next look like days without a year. Add the year, or if they "
            "are months, describe them with --date-format, as in '%b%y'."
        )
    notify(f"{place(0)} was read as a month and a year. If it is a day, add the year.")


def _from_text(texts: list[str], place: Place, options: ReadOptions) -> pd.Index:
    days, seconds, offsets = list(texts), np.zeros(len(texts)), np.zeros(len(texts))
    has_offsets = False
    for code, text in enumerate(texts):
        if clock := _CLOCK.search(text):
            has_offsets |= bool(clock[5]) or text.upper().endswith(("Z", "UTC", "GMT"))
            days[code], hour = text[: clock.start()], int(clock[1])
            if clock[4]:
                hour = hour % 12 + 12 * (clock[4][0] in "pP")
            second = float((clock[3] or "0").replace(",", "."))
            seconds[code] = 3600 * hour + 60 * int(clock[2]) + second
            if clock[5]:
                offsets[code] = int(f"{clock[5]}60") * (60 * int(clock[6]) + int(clock[7] or 0))
    codes, distinct = pd.factorize(np.array(days, object))
    dates = _settle_order(distinct, lambda day: place(int(np.argmax(codes == day))), options)
    times = pd.DatetimeIndex(dates)[codes] + pd.to_timedelta(seconds, "s")
    if options.continued:
        are_instants = has_offsets and options.continued.zone is not None
    else:
        are_instants = bool(np.ptp(offsets) and np.ptp(seconds))
    if not are_instants or wants_whole_days(options):
        return times
    if not options.continued:
        notify(f"{place(0)} and later times differ in their offset, and were converted to UTC.")
    return (times - pd.to_timedelta(offsets, "s")).tz_localize("UTC")


def _settle_order(days: Sequence[str], place: Place, options: ReadOptions) -> list[date]:
    possible = [meanings(day) for day in days]
    for code, own in enumerate(possible):
        if not any(day.year in _YEARS for day in own.values()):
            raise ValueError(
                f"{place(code)} is not a date. Correct it, or describe it with --date-format, "
                "as in '%d.%m.%Y'."
            )
    usual = None if options.date_order else options.habits.date_orders
    orders = [options.date_order] if options.date_order else usual or ORDERS
    misfit = {o: next((i for i, own in enumerate(possible) if o not in own), None) for o in orders}
    fitting = {order: [own[order] for own in possible] for order in orders if misfit[order] is None}
    if not fitting and usual:
        raise ValueError(
            f"{place(misfit[usual[0]] or 0)} is not in {usual[0]} order, {AS_BEFORE}. If the order "
            "has changed, pass --date-order."
        )
    if not fitting:
        faults = [f"{place(misfit[order] or 0)} is not in {order} order" for order in orders[:2]]
        raise ValueError(f"{', and '.join(faults)}. Use one order throughout; see --date-order.")
    # 13/01/24 could be in 2013, but then a month of such dates would spread over decades.
    spans = {order: max(dates) - min(dates) for order, dates in fitting.items()}
    if "ymd" in spans and spans["ymd"] > min(spans.values()):
        del fitting["ymd"]
    (order, dates), *rivals = fitting.items()
    for rival, others in rivals:
        for code, (one, other) in enumerate(zip(dates, others, strict=True)):
            if one != other:
                raise ValueError(
                    f"{place(code)} can be {one} or {other}, and no other date settles it. "
                    f"Pass --date-order {order} or --date-order {rival}."
                )
    if len(fitting) < len(ORDERS):
        options.habits.date_orders = list(fitting)
    return dates


def wants_whole_days(options: ReadOptions) -> bool:
    if options.drop_time or options.freq is None:
        return options.drop_time
    step = parse_step(options.freq)
    return step.count % 86_400 == 0 if step.unit == "second" else step.week_length is None
