"""A place's holidays, from the `holidays` package, which is imported only when it is needed."""

import re
import warnings
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from datetime import date, timedelta
from difflib import SequenceMatcher
from functools import cache, lru_cache
from itertools import pairwise
from statistics import mode
from typing import Any

from dateutil.easter import EASTER_ORTHODOX, EASTER_WESTERN, easter

from ...core.errors import InputTypeError
from ...core.notices import listing, notify
from ...hierarchy.event_days import Kind

_EASTER, _IN_LIEU = "Easter Sunday", "Day off in lieu"
_CHURCHES = EASTER_WESTERN, EASTER_ORTHODOX
_DAYS_OF_EASTER = -2, 0, 1  # Good Friday, the Sunday and the Monday
# The great meals and gifts of the year.
_FEAST = re.compile(
    r"(Orthodox |Catholic )?(Christmas( Day)?|Easter( Sunday)?)$|Thanksgiving( Day)?$"
    r"|(Chinese|Lunar|Korean) New Year(?!'s Eve| Ext)|Eid al-|Diwali|Deepavali|Pesach$"
    r"|Rosh Hashanah$|Chuseok$|Mid-Autumn Festival$"
)
_END_OF_RAMADAN = re.compile(r"Fitr|Ramadan Feast|Hari Raya Puasa")
_ESTIMATED = re.compile(r" \(estimated\)")
_DAY = timedelta(days=1)
_MOVABLE_DAYS = 8  # of the year, that its dates span; a fourth Thursday spans seven
_LUNAR_YEARS = 353, 354, 355, 356, 383, 384, 385  # in days, of twelve months or thirteen
_MOST_DAYS_A_YEAR = 40  # more are a weekday: some versions list every Sunday in Sweden
_LONGEST_CODE = 3  # of a subdivision, in ISO 3166
_NEAR_MATCHES = 8
_LEAST_LIKENESS = 0.6  # difflib's usual; two-letter codes need only share a letter

_Listed = list[tuple[date, str]]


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
    import holidays

    if not isinstance(code, str):
        raise InputTypeError(f"`holidays` takes codes such as 'US' or 'DE-BY'; got {code!r}.")
    country, dash, part = code.strip().partition("-")
    parts = _places().get(country := country.upper())
    if parts is not None and not dash:
        return country
    if spelt := [own for own in parts or () if own.casefold() == part.casefold()]:
        return f"{country}-{spelt[0]}"
    if parts is not None and _is_former_code(country, part.upper()):
        return f"{country}-{part.upper()}"
    near = _near_matches(code.strip(), country if parts is not None else None)
    hint = f" Near matches: {', '.join(near)}." if near else ""
    if parts is not None:
        hint += f" The subdivisions of {country} are: {', '.join(parts) or 'none'}."
    raise ValueError(
        f"`holidays` has the unknown code {code!r}. Give an ISO 3166 country, as in 'US', or a "
        f"subdivision, as in 'DE-BY'.{hint} The codes are those of version "
        f"{holidays.__version__} of the package `holidays`; a newer one may have more."
    )


def _is_former_code(country: str, part: str) -> bool:
    """Whether the package still takes a code that it no longer lists, as saved models need."""
    if not 0 < len(part) <= _LONGEST_CODE:
        return False
    try:
        calendar = _calendar(f"{country}-{part}")
    except NotImplementedError:
        return False
    if part not in calendar.subdivisions_aliases:
        notify(
            f"The package `holidays` has retired the code {country}-{part}, which may now lack its "
            f"local days. The subdivisions of {country} are: {', '.join(_places()[country])}."
        )
    return True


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


def _calendar(code: str, years: range | None = None, **options: Any) -> Any:
    import holidays

    country, _, part = code.partition("-")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # `check_code` reports a retired code
        return holidays.country_holidays(country, part or None, years, **options)


def _listed(code: str, years: range, **options: Any) -> _Listed:
    """Each day and name, in English."""
    plain = _calendar(code)
    # Without a language, the names would follow the locale.
    language = "en_US" if "en_US" in plain.supported_languages else plain.default_language
    own = _calendar(code, years, language=language, **options)
    listed = [(day, _ESTIMATED.sub("", name)) for day in sorted(own) for name in own.get_list(day)]
    counts = Counter((day.year, name) for day, name in listed)
    weekly = {name for (_, name), count in counts.items() if count > _MOST_DAYS_A_YEAR}
    return [(day, name) for day, name in listed if name not in weekly]


def report_unknown_years(code: str, years: range) -> None:
    plain = _calendar(code)
    known = range(getattr(plain, "start_year", 1), getattr(plain, "end_year", 9999) + 1)
    if unknown := [year for year in years if year not in known]:
        notify(f"The holidays of {code} in {listing(unknown)} are not known, and count as none.")


def holidays_of(code: str, years: range) -> list[Holiday]:
    """The public, observed and optional days in these years and the two around them."""
    years, plain = range(years.start - 1, years.stop + 1), _calendar(code)

    def of_category(category: str) -> _Listed:
        return _listed(code, years, categories=(category,), observed=False)

    public = [own for own in of_category(plain.default_category) if "substituted" not in own[1]]
    in_lieu = sorted({day for day, _ in _listed(code, years)} - {day for day, _ in public})
    # A school's breaks are seasons, and not days.
    categories = sorted(set(plain.supported_categories) - {plain.default_category, "school"})
    observances = of_category("unofficial") if "unofficial" in categories else []
    observances += _shopping_days(public + observances, years)
    found = _by_name(public, Kind.PUBLIC)
    found += _not_among(found, _by_name(observances, Kind.OBSERVANCE))
    found += [Holiday(_IN_LIEU, Kind.PUBLIC | Kind.EXTRA_DAY, in_lieu)] if in_lieu else []
    optional = [own for name in categories if name != "unofficial" for own in of_category(name)]
    optional += [] if "-" in code else _kept_by_most(code, years)
    return _with_ramadan(found + _not_among(found, _by_name(optional, Kind.OPTIONAL)))


def _with_ramadan(found: list[Holiday]) -> list[Holiday]:
    """Marks Eid al-Fitr. The days off around it have longer names, as "Eid al-Fitr Holiday"."""
    named = [own for own in found if _END_OF_RAMADAN.search(own.name) and own.days]
    eid = min(named, key=lambda own: len(own.name), default=None)
    return [replace(own, kind=own.kind | Kind.ENDS_A_FAST) if own is eid else own for own in found]


@lru_cache(64)  # a country may have a hundred subdivisions, and each `predict` asks
def _kept_by_most(country: str, years: range) -> _Listed:
    """The public holidays of most of its subdivisions, each by its commonest name."""
    parts, names = _places()[country], defaultdict[date, list[str]](list)
    keepers = Counter[date]()
    for part in parts:
        listed = _listed(f"{country}-{part}", years, observed=False)
        keepers.update({day for day, _ in listed})
        for day, name in listed:
            names[day].append(name)
    return [(day, mode(names[day])) for day in keepers if 2 * keepers[day] > len(parts)]


def _not_among(found: list[Holiday], others: list[Holiday]) -> list[Holiday]:
    """The `others` that add a day or a feast, less the days that are found under their names."""
    kept: list[Holiday] = []
    for holiday in others:
        rivals = [own for own in found + kept if holiday.kind & Kind.FEAST in own.kind]
        if set(holiday.days).difference(*(own.days for own in rivals)):
            named = {day for own in found if own.name == holiday.name for day in own.days}
            kept.append(replace(holiday, days=[day for day in holiday.days if day not in named]))
    return kept


def _shopping_days(listed: _Listed, years: range) -> _Listed:
    """Easter Sunday and Black Friday, which few laws name."""
    days = {day for day, _ in listed}
    kept = [
        church
        for church in _CHURCHES
        for offset in _DAYS_OF_EASTER
        # In most years, since a fixed holiday may meet Easter, and the two Easters may meet.
        if 3 * sum(easter(year, church) + offset * _DAY in days for year in years) > 2 * len(years)
    ]
    if not kept and any((day.month, day.day) == (12, 25) and "Christmas" in n for day, n in listed):
        kept = [EASTER_WESTERN]
    easters = {easter(year, church) for church in kept for year in years}
    easters -= {day for day, name in listed if _FEAST.match(name)}
    fourth_thursdays = {
        (first := date(year, 11, 22)) + (3 - first.weekday()) % 7 * _DAY for year in years
    }
    fridays = set() if fourth_thursdays <= days else {day + _DAY for day in fourth_thursdays}
    return [(day, _EASTER) for day in easters] + [(day, "Black Friday") for day in fridays]


def _by_name(listed: _Listed, kind: Kind) -> list[Holiday]:
    """A holiday of several days is its first day; each later one is a holiday of its own."""
    all_days, days = set(listed), defaultdict(list)
    for day, name in sorted(all_days):
        number = 1
        while (day - number * _DAY, name) in all_days:
            number += 1
        days[name, number].append(day)
    found = [
        Holiday(f"{name}, day {number}", kind | Kind.EXTRA_DAY, own)
        if number > 1
        else Holiday(name, kind | Kind.FEAST * bool(_FEAST.match(name)), own)
        for (name, number), own in days.items()
    ]
    return [
        replace(own, kind=own.kind | Kind.MOVABLE * (_spread(own.days) >= _MOVABLE_DAYS))
        for own in _join_renamed(found)
    ]


def _join_renamed(holidays: list[Holiday]) -> list[Holiday]:
    """Names that share no year and whose dates follow one rule are one holiday, by its first name.

    So the King's Birthday has what was learned of the Queen's.
    """
    joined: list[Holiday] = []
    for holiday in holidays:
        years = {day.year for day in holiday.days}
        for at, earlier in enumerate(joined):
            if years.isdisjoint(day.year for day in earlier.days) and _follow_one_rule(
                days := sorted(earlier.days + holiday.days)
            ):
                joined[at] = Holiday(earlier.name, earlier.kind | holiday.kind & Kind.FEAST, days)
                break
        else:
            joined.append(holiday)
    return joined


def _follow_one_rule(days: list[date]) -> bool:
    """Whether they have one date, one weekday of a week, one place by Easter, or one lunar date."""
    return (
        len({(day.month, day.day) for day in days}) == 1
        or (len({day.weekday() for day in days}) == 1 and _spread(days) < _MOVABLE_DAYS)
        or any(len({day - easter(day.year, church) for day in days}) == 1 for church in _CHURCHES)
        or all((later - day).days in _LUNAR_YEARS for day, later in pairwise(days))
    )


def _spread(days: list[date]) -> int:
    """The days between the earliest in its year and the latest."""
    of_year = [day.timetuple().tm_yday for day in days]
    return max(of_year) - min(of_year)
