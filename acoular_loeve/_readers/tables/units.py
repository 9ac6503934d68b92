"""Units of length, and how tables state them."""

import re

#: Units per metre.
PER_METRE = {"m": 1.0, "cm": 100.0, "mm": 1000.0, "in": 1 / 0.0254, "ft": 1 / 0.3048}
#: So many characters of a title are searched. The patterns would take minutes on a whole file.
LONGEST_NOTE = 500

_SPELLINGS = {
    "mm": r"mm|millim[eè]t(?:er|re)[sn]?",
    "cm": r"cm|[cz]entim[eè]t(?:er|re)[sn]?",
    "m": r"m|m[eè]t(?:er|re)[sn]?",
    "in": r"in|inch|inches",
    "ft": r"ft|foot|feet",
}
_ANY = "|".join(_SPELLINGS.values())
_IN_PROSE = re.compile(
    # After 'in', 'unit:', a bracket or a slash; or on its own, unless it follows a number.
    rf"""(?:(?:\b(?:in|en|units?|einheit)\b[ :=,;"]*+(?:are |is )?|[(\[] ?| / ?)(?!in \w)({_ANY})"""
    rf"|(?<![\w/:.-])(?<![\d-] )({_SPELLINGS['mm']}|{_SPELLINGS['cm']}|met(?:er|re)s))"
    # Not m/s, mm/yyyy or mm:ss, and not the unit of a value that follows.
    r"(?![\w/-]|[:.]\w)(?![)\]]? ?[:=] ?\d|[)\]]?[ ,;]++[\d.,]++[ ,;]*+$)",
    re.IGNORECASE,
)


def unit_named(word: str) -> str | None:
    """Return the symbol of the unit that a word such as '[mm]' or 'metres' names."""
    word = word.strip("()[]{} ").lower()
    return next((unit for unit, names in _SPELLINGS.items() if re.fullmatch(names, word)), None)


def units_in_note(note: str) -> set[str]:
    """Find the units that a title or a comment gives to the table.

    'Positions in mm' and a row of nothing but units do. 'Spacing 42 mm' does not.
    """
    words = re.findall(r"\w+", note := " ".join(note[:LONGEST_NOTE].split()))
    if note.lower().startswith("in ") or not all(map(unit_named, words)):
        words = [match[1] or match[2] for match in _IN_PROSE.finditer(note)]
    return {unit for word in words if (unit := unit_named(word))}
