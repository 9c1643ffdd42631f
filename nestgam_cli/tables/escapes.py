"""The apostrophe that keeps a spreadsheet from running text as a formula: putting it on, and taking it off."""

import re

_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@＝＋－＠]")
_SIGNED_NUMBER = re.compile(r" *[-+](?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eE][-+]?[0-9]+)? *")


def escaped(text: str) -> str:
    return f"'{text}" if _FORMULA.match(text) and not _SIGNED_NUMBER.fullmatch(text) else text


def unescaped(text: str) -> str:
    """Text that also ends in an apostrophe is in single quotes, and keeps them."""
    is_escaped = text.startswith("'") and not text.endswith("'") and escaped(text[1:]) == text
    return text[1:] if is_escaped else text
