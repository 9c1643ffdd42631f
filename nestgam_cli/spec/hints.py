"""What to tell someone whose YAML does not say what they meant."""

import re

QUOTE = "Put single quotes around the whole value"
CURLY = (
    "These are curly quotes, which YAML and expressions do not know. Type straight ones (\" or '). "
    "If they are part of a name, put straight quotes around it."
)
CURLY_PAIR = re.compile("[“„][^“”]*[”“]|‘[^‘’]*’")
SPACE_AFTER_COLON = "Put a space after the colon, as in 'key: value'."

# The first pattern that the offending line matches gives the hint.
_BY_LINE = [
    (r"^ *\t", "YAML does not allow tabs in indentation. Indent with spaces."),
    (r"^(<{7}|={7}|>{7})", "This is the marker of an unresolved merge conflict."),
    (r"^```", "This is a Markdown fence. Remove the line."),
    (CURLY_PAIR.pattern, CURLY),
    (r"(:\s+|[\[,]\s*|- )`", f"{QUOTE} when it starts with a backtick: '`floor area` / 100'."),
    (r"(:\s+|[\[,]\s*|- )\*", f"{QUOTE} when it starts with *: '*_lag'."),
    (r"\{[^'\"]*\([^)]*,", f"""{QUOTE} when it has a comma inside braces: {{smooth: 'lag(x, "24h")'}}."""),
    (r"[{\[][^'\"]*\?", f"{QUOTE} when it has a ? inside braces: {{single_index: 'wind_?'}}."),
    (r"\{[^'\"]*\w( in |_)\[", f"{QUOTE} when it has square brackets inside braces."),
    (r":\s+[,@%?|>\-]", f"{QUOTE} when it starts with punctuation: delimiter: ','."),
    (r":\s+(\"[^\"]*\"|'[^']*')\s*[^\s,}\]#]", f"{QUOTE} when only its first part is quoted."),
    (r"^\s*[\w-]+:\S", SPACE_AFTER_COLON),
    (r"^\s*[\w-]+\s*=", "Write 'key: value', with a colon in place of the equals sign."),
    (r"^\s*[\w-]+:\s+[^\s{\[#'\"][^#]*:(\s|$)", f"Start a new line for each key. {QUOTE} if it has a colon."),
]


def syntax_hint(problem: str, context: str, line: str) -> str:
    """A remedy for the parser's complaint about `line`."""
    if "escape" in problem or "hex" in problem:
        return "A backslash is special inside double quotes. Use single quotes, or / in a path."
    for pattern, hint in _BY_LINE:
        if re.search(pattern, line[:500]):
            return hint
    if "quoted scalar" in context:
        return "Close the quote that opens here."
    if "flow" in context:
        return "Check the commas, and that every { and [ is closed."
    return "Check that the line reads 'key: value' and is indented like its neighbours, as is the one above."
