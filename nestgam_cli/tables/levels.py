"""How labels are spelt, so that the same data gives the same levels from any format."""

import re
import unicodedata
from collections.abc import Iterable

import pandas as pd

from nestgam_cli.tables.escapes import escaped, unescaped

# As spreadsheets write them in several languages. These mean the same in any column.
_TRUE = ("true", "wahr", "vrai", "verdadero", "verdadeiro")
_FALSE = ("false", "falsch", "faux", "falso")
_ALWAYS = dict.fromkeys(_TRUE, "true") | dict.fromkeys(_FALSE, "false")

BOOLEAN_WORDS = {word: meaning == "true" for word, meaning in _ALWAYS.items()} | {"yes": True, "no": False}
BOOLEANS = BOOLEAN_WORDS | {"t": True, "f": False, "y": True, "n": False, "on": True, "off": False}
TRUTH_LABELS = BOOLEANS | {"1": True, "0": False}

_SHORT_PAIRS = ({"Y", "N"}, {"y", "n"}, {"T", "F"}, {"t", "f"}, {"0", "1"})
_INVISIBLE = " \0\u200b\ufeff"
_WHOLE = re.compile(r"(-?(?:0|[1-9][0-9]*))\.00?")


def level(value: object) -> str:
    """One label as tables spell it: no stray spaces, `1` for 1.0, and `true` for TRUE."""
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e18:
        return str(int(value))
    text = unicodedata.normalize("NFC", unescaped(str(value).strip(_INVISIBLE).strip()).strip())
    if whole := _WHOLE.fullmatch(text):
        return whole[1]
    return _ALWAYS.get(text.lower(), text)


def match_level(value: object, levels: Iterable[str]) -> str:
    """`value` as it is spelt among `levels`, where they write the same truth value another way."""
    known, text = set(levels), level(value)
    if text in known:
        return text
    if escaped(text) in known:  # earlier runs kept the apostrophe that guards a formula
        return escaped(text)
    if text[1:] in known and escaped(text[1:]) == text:
        return text[1:]
    truth = TRUTH_LABELS.get(text.lower())
    if truth is None:
        return text
    spellings = BOOLEAN_WORDS
    if text.lower() in BOOLEAN_WORDS and any(known <= pair for pair in _SHORT_PAIRS):
        spellings = TRUTH_LABELS
    elif text.lower() not in BOOLEAN_WORDS and not known <= {"true", "false"}:
        return text  # among other labels, F or 0 is only a label
    same = [option for option in known if spellings.get(option.lower()) is truth]
    return same[0] if len(same) == 1 else text


def align_levels(values: pd.Series, levels: Iterable[str]) -> pd.Series:
    """New rows' labels in training's spelling: a file of only yes and no may come from yes, no and maybe."""
    known = set(levels)
    respelt = {
        value: match_level(value, known)
        for value in values.dropna().unique()
        if value not in known and (value.lower() in TRUTH_LABELS or value.startswith("'") or escaped(value) != value)
    }
    return values.replace(respelt) if respelt else values
