"""The values of single flags."""

from argparse import ArgumentTypeError
from collections.abc import Callable


def whole_number(least: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise ArgumentTypeError(f"needs a whole number of {least} or more; got {text!r}")
        return int(text)

    return parse


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ArgumentTypeError(f"needs numbers with spaces between; got {text!r}") from None


def level(text: str) -> float:
    value = _number(text.removesuffix("%"))
    if not 0 <= value < 100 or 0 < value < 1:
        raise ArgumentTypeError(f"needs percentages below 100, as in 80 95; got {text!r}")
    return int(value) if value.is_integer() else value  # 80 names the column "lo-80"


def quantile(text: str) -> float:
    if not 0 < (value := _number(text)) < 1:
        raise ArgumentTypeError(f"needs values between 0 and 1, as in 0.5 0.99; got {text!r}")
    return value


def columns(text: str) -> list[str]:
    names = [name.strip() for name in text.split(",")]
    if "" in names or len(set(names)) < len(names):
        raise ArgumentTypeError(f"needs distinct column names, as in store,item; got {text!r}")
    return names


def covariate(text: str) -> tuple[str, str]:
    name, colon, way = text.rpartition(":")
    if colon and not (name and way in ("sum", "mean")):
        raise ArgumentTypeError(f"needs NAME, NAME:sum or NAME:mean; got {text!r}")
    return (name, way) if colon else (text, "mean")


def sign(text: str) -> tuple[str, int]:
    name, _, direction = text.rpartition("=")
    if not name or direction not in ("-1", "1", "+1"):
        raise ArgumentTypeError(f"needs NAME=-1 or NAME=1, as in price=-1; got {text!r}")
    return name, int(direction)


def holidays(text: str) -> str | dict[str, dict[str, str | None]]:
    if ":" not in text and "=" not in text:
        return text
    key, _, places = text.partition(":")
    pairs = [place.rpartition("=") for place in places.split(",")]
    codes = {value.strip(): code.strip() or None for value, _, code in pairs}
    if "" in codes or len(codes) < len(pairs):
        raise ArgumentTypeError(
            f"needs a code, or KEY:VALUE=CODE,... with each value once; got {text!r}"
        )
    return {key.strip(): codes}


def frequency(text: str) -> str | int:
    return int(text) if text.isdecimal() else text


def delimiter(text: str) -> str:
    mark = "\t" if text in ("tab", r"\t") else text
    if len(mark) != 1 or not mark.isascii() or mark in '"\r\n':
        raise ArgumentTypeError(f"needs one ASCII character, or the word tab; got {text!r}")
    return mark
