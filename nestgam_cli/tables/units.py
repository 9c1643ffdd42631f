"""The units of measurement that exports write below a header."""

import re

_SCALED = r"[kMGTmµμnhcd]?(?:W|Wh|Wp|VA|[Vv][Aa][Rr]h?|V|A|J|Pa|bar|Hz|g|m|l|L|s|mol|Ohm)"
_NAMED = (
    r"[°º] ?[CFKNE]?|[CK]|%|‰|[$£€¥]|EUR|USD|GBP|CHF|h|d|"
    r"(?i:deg(?:rees?)?[ _]?(?:[CFK]|north|east|true)?|celsius|fahrenheit|kelvin|percent|pct|ppm|ppb|psi|psu|rpm|dB|"
    r"kwh|mwh|kw|mw|mb|mph|kph|kmh|kn|kts?|knots|in|inch(?:es)?|ft|feet|sq ?(?:ft|m)|mi|miles|ha|acres|lbs?|oktas?|"
    r"min|hrs?|hours?|days?|years?|yrs?|sec|seconds|minutes|met(?:er|re)s?|volts?|watts?|tonnes|count|number|index|units?)"
)
_FACTOR = rf"(?:{_SCALED}|{_NAMED})(?:\^?-?[1-3]|[²³]|⁻[¹²³])?"
_CLOCK = r"(?i:(?:yy|mm|dd|hh|ss|mn|mo|dy)(?:[-/.: T]?(?:yy|mm|dd|hh|ss))*|UTC|GMT|CET|iso8601)"
_LOGGED = "TS|RN|Avg|Smp|Tot|Min|Max|Std"  # how a logger sampled each column
_UNIT = re.compile(rf"\[.*\]|\(\D.*\)|{_FACTOR}(?:[ /·*.]{_FACTOR}){{0,4}}|{_CLOCK}|{_LOGGED}")


def is_unit(cell: str) -> bool:
    return len(cell) <= 40 and bool(_UNIT.fullmatch(cell))
