"""Numbers with a currency sign, a percent sign, or the brackets that accounts put round a negative."""

import re

import pyarrow as pa
import pyarrow.compute as pc

from nestgam_cli.tables.arrow import blank, matches

SPACERS = " \u00a0\u202f\u2009'’"
# Where these lead an amount, its comma parts thousands. The euro is written both ways.
POINT_CURRENCIES = ("$", "US$", "A$", "AU$", "C$", "CA$", "NZ$", "HK$", "S$", "£", "¥", "₹", "USD", "GBP")

_GAP = "[ \u00a0\u202f]"
_SYMBOL = r"(?:US|AU?|CA?|NZ|HK|S|R)?\$|[£€¥₹₩₪₺₽]"
_CODE = "USD|GBP|EUR|CHF|CAD|AUD|NZD|JPY|CNY|INR|SEK|NOK|DKK|PLN|CZK|kr|zł|Kč"  # EUR6, with no gap, is a label
_DIGITS = f"[.,]?[0-9](?:[0-9.,{SPACERS}]*[0-9])?"
_BEFORE = f"(?:(?:{_SYMBOL}){_GAP}*|(?:{_CODE}){_GAP}+)"
_AFTER = f"(?:{_GAP}*(?:{_SYMBOL}|%)|{_GAP}+(?:{_CODE}))"
_UNSIGNED = f"(?:{_BEFORE}{_DIGITS}|{_DIGITS}{_AFTER})"
_AMOUNT = "|".join(
    [
        f"(?:[-+−] ?)?{_UNSIGNED}",
        f"{_BEFORE}[-+−]{_DIGITS}",
        rf"\((?:{_UNSIGNED}|{_DIGITS})\)",
        rf"{_BEFORE}\({_DIGITS}\)",
        rf"\({_DIGITS}\){_AFTER}",
    ]
)


def is_amount(text: str) -> bool:
    return bool(re.fullmatch(_AMOUNT, text))


def unwrap(cells: pa.Array) -> tuple[pa.Array, pa.Array | None]:
    """The cells with each amount as a bare number; and, if there are amounts, their signs: "" for brackets alone."""
    is_amount = matches(cells, _AMOUNT)
    if not is_amount.any():
        return cells, None
    amounts = blank(cells, ~is_amount)
    (digits,) = pc.extract_regex(amounts, f"(?P<digits>{_DIGITS})").flatten()
    negative = pc.binary_join_element_wise(pa.scalar("-", cells.type), digits, pa.scalar("", cells.type))
    bare = pc.if_else(pc.match_substring_regex(amounts, "[-−(]"), negative, digits)
    return pc.coalesce(bare, cells), pc.replace_substring_regex(amounts, f"[-+−()0-9.,{SPACERS}]+", "")
