"""The order in which people expect to see weekdays and months."""

from collections.abc import Sequence

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_FEWEST = 3  # names, and letters of each; with fewer, a level such as "Sun" or "Mar" may mean something else


def calendar_order(levels: Sequence[str]) -> list[int]:
    """Positions that put English weekdays or months first and in order. Other levels keep theirs."""
    words = [str(level).casefold().rstrip(".") for level in levels]
    for names in (_WEEKDAYS, _MONTHS):
        places = [
            next((j for j, name in enumerate(names) if len(word) >= _FEWEST and name.startswith(word)), len(names))
            for word in words
        ]
        if len(set(places) - {len(names)}) >= _FEWEST:
            return sorted(range(len(words)), key=places.__getitem__)
    return list(range(len(words)))
