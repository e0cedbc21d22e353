"""A place's holidays, from the `holidays` package, which is imported only when it is needed."""

import re
from collections import defaultdict
from dataclasses import dataclass
from datetime import date, timedelta
from difflib import SequenceMatcher
from functools import cache
from typing import Any

import pandas as pd

from ..core.errors import InputTypeError
from ..core.notices import listing, notify
from ..hierarchy.event_days import Kind

_EASTER, _IN_LIEU = "Easter Sunday", "Day off in lieu"
_DAYS_TO_EASTER = {"Good Friday": 2, "Easter": 0, _EASTER: 0, "Easter Monday": -1}
# The great meals and gifts of the year.
_FEAST = re.compile(
    r"(Orthodox |Catholic )?(Christmas( Day)?|Easter( Sunday)?)$|Thanksgiving( Day)?$"
    r"|(Chinese|Lunar|Korean) New Year(?!'s Eve| Ext)|Eid al-|Diwali|Deepavali|Pesach$"
    r"|Rosh Hashanah$|Chuseok$|Mid-Autumn Festival$"
)
_ESTIMATED = re.compile(r" \(estimated\)")
_DAY = timedelta(days=1)
_MOVABLE_DAYS = 8  # of the year, that its dates span; a fourth Thursday spans seven
_NEAR_MATCHES = 8
_LEAST_LIKENESS = 0.6  # difflib's usual; two-letter codes need only share a letter


@dataclass(frozen=True)
class Holiday:
    name: str
    kind: Kind
    days: list[date]


@cache
def _places() -> dict[str, list[str]]:
    import holidays

    return holidays.list_supported_countries()


def check_code(code: Any) -> str:
    """A country, or a country and a subdivision, spelt as the package does."""
    if not isinstance(code, str):
        raise InputTypeError(f"`holidays` takes codes such as 'US' or 'DE-BY'; got {code!r}.")
    country, dash, part = code.strip().partition("-")
    parts = _places().get(country := country.upper())
    if parts is not None and not dash:
        return country
    if spelt := [own for own in parts or () if own.casefold() == part.casefold()]:
        return f"{country}-{spelt[0]}"
    near = _near_matches(code.strip(), country if parts is not None else None)
    hint = f" Near matches: {', '.join(near)}." if near else ""
    if parts is not None:
        hint += f" The subdivisions of {country} are: {', '.join(parts) or 'none'}."
    raise ValueError(
        f"`holidays` has the unknown code {code!r}. Give an ISO 3166 country, as in 'US', or a "
        f"subdivision, as in 'DE-BY'.{hint}"
    )


def _near_matches(code: str, country: str | None) -> list[str]:
    """Codes whose spelling or name is like `code`."""
    import holidays
    from holidays.registry import COUNTRIES

    if country is None:
        wanted, _, part = code.partition("-")
        names = {alias: entry[1] for entry in COUNTRIES.values() for alias in entry}
    else:
        wanted, part = code.partition("-")[2], ""
        aliases = holidays.country_holidays(country).subdivisions_aliases
        names = {own: own for own in _places()[country]} | aliases
        names = {name: f"{country}-{own}" for name, own in names.items()}
    names = {name.upper(): own for name, own in names.items()}
    wanted = wanted.upper().replace(" ", "")
    likeness = {name: SequenceMatcher(None, wanted, name).ratio() for name in sorted(names)}
    close = [
        name
        for name, ratio in likeness.items()
        if ratio >= _LEAST_LIKENESS or (ratio > 0 and len(name) == len(wanted) == 2)
    ]
    close.sort(key=lambda name: (-likeness[name], name[:1] != wanted[:1]))
    found = list(dict.fromkeys(names[name] for name in close))[:_NEAR_MATCHES]
    return [f"{c}-{part.upper()}" if part.upper() in _places().get(c, ()) else c for c in found]


def holidays_of(code: str, years: range) -> list[Holiday]:
    """The public holidays and the observances in these years and the two around them."""
    import holidays

    country, _, part = code.partition("-")
    plain = holidays.country_holidays(country)
    known = range(getattr(plain, "start_year", 1), getattr(plain, "end_year", 9999) + 1)
    if unknown := [year for year in years if year not in known]:
        notify(f"The holidays of {code} in {listing(unknown)} are not known, and count as none.")
    years = range(years.start - 1, years.stop + 1)
    # Without a language, the names would follow the locale.
    language = "en_US" if "en_US" in plain.supported_languages else plain.default_language

    def named(**options: Any) -> list[tuple[date, str]]:
        own = holidays.country_holidays(country, part or None, years, language=language, **options)
        return [
            (day, _ESTIMATED.sub("", name)) for day in sorted(own) for name in own.get_list(day)
        ]

    public = [(day, name) for day, name in named(observed=False) if "substituted" not in name]
    taken = {day for day, _ in public}
    in_lieu = sorted({day for day, _ in named()} - taken)
    others = named(categories=("unofficial",)) if "unofficial" in plain.supported_categories else []
    others += _shopping_days(public + others, years)
    found = _by_name(public, Kind.PUBLIC)
    names = {holiday.name for holiday in found}
    found += [own for own in _by_name(others, Kind.OBSERVANCE) if own.name not in names]
    return [*found, Holiday(_IN_LIEU, Kind.PUBLIC | Kind.EXTRA_DAY, in_lieu)]


def _shopping_days(listed: list[tuple[date, str]], years: range) -> list[tuple[date, str]]:
    """Easter Sunday and Black Friday, which few laws name."""
    easters = {
        day + _DAYS_TO_EASTER[name] * _DAY for day, name in listed if name in _DAYS_TO_EASTER
    }
    if not easters and any(
        (day.month, day.day) == (12, 25) and "Christmas" in n for day, n in listed
    ):
        easters = {(pd.Timestamp(year, 1, 1) + pd.offsets.Easter()).date() for year in years}
    named = {day for day, name in listed if _FEAST.match(name)}
    fourth_thursdays = {
        (first := date(year, 11, 22)) + (3 - first.weekday()) % 7 * _DAY for year in years
    }
    fridays = set() if fourth_thursdays <= named else {day + _DAY for day in fourth_thursdays}
    return [(day, _EASTER) for day in easters - named] + [(day, "Black Friday") for day in fridays]


def _by_name(listed: list[tuple[date, str]], kind: Kind) -> list[Holiday]:
    """A holiday of several days is its first day; each later one is a holiday of its own."""
    all_days, days = set(listed), defaultdict(list)
    for day, name in sorted(all_days):
        number = 1
        while (day - number * _DAY, name) in all_days:
            number += 1
        days[name, number].append(day)
    found = []
    for (name, number), own in days.items():
        of_year = [day.timetuple().tm_yday for day in own]
        traits = kind | Kind.MOVABLE * (max(of_year) - min(of_year) >= _MOVABLE_DAYS)
        if number > 1:
            found.append(Holiday(f"{name}, day {number}", traits | Kind.EXTRA_DAY, own))
        else:
            found.append(Holiday(name, traits | Kind.FEAST * bool(_FEAST.match(name)), own))
    return found
