"""Points of the compass in names, units and cells: which way an angle counts."""

import re

#: The points towards which each kind of angle counts, and their opposites.
AXES = {"latitude": "ns", "azimuth": "ew"}
_POINT = re.compile(r"[nesw]|(?:north|east|south|west)(?:ern|wards?|ing)?")
_SIGNS = {"+": 1, "pos": 1, "positive": 1, "plus": 1}
_SIGNS |= {"-": -1, "neg": -1, "negative": -1, "minus": -1}
#: These words may have a point joined to them, as in "degW" or "degreeswest".
_JOINED = r"(deg(?:rees?)?|rad(?:ians?)?|lat(?:itude)?|lon(?:g|gitude)?)"


def words(text: str) -> list[str]:
    """Split a text into lower-case words, degree marks, and signs of words."""
    text = text[:200].replace("º", "°").replace("−", "-")
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold()
    text = re.sub(_JOINED + r"(?=[new]\b|north|east|south|west)", r"\1 ", text)
    # A sign belongs to a word unless it is part of a number, or is a hyphen.
    text = re.sub(r"\+/?-|[+-]\s*\d|(?<=[^\W_])-(?=[^\W_])|\s-\s", " ", text)
    return re.findall(r"[^\W\d_]+|[°+-]", text)


def is_compass_word(word: str) -> bool:
    """Tell whether one of the `words` is a point of the compass or a sign."""
    return bool(_POINT.fullmatch(word)) or word in _SIGNS


def points(text: str) -> str:
    """Return the first letter of each point of the compass that a text mentions."""
    return "".join(word[0] for word in words(text) if _POINT.fullmatch(word))


def sense(text: str, kind: str) -> int | None:
    """Return -1 if a latitude counts south or an azimuth west, and else 1.

    It is 0 if the text mentions no point of the compass, and None if it is unclear.

    >>> from frd.tables.compass import sense
    >>> [sense(text, "azimuth") for text in ("°W", "-West", "E/W", "deg", "from N")]
    [-1, 1, 1, 0, None]
    """
    mentioned = set(points(text)) if len(text) > 1 else set()
    if not mentioned:
        return 0
    if kind not in AXES:  # a colatitude counts from the north pole
        return 1 if mentioned == {"n"} and "from" in words(text) else None
    forward, backward = tuple(AXES[kind])
    if not mentioned <= {forward, backward}:
        return None
    stated = set()
    for clause in re.split(r"[,;]|(?<!\+)/", text):
        signs = [_SIGNS[word] for word in words(clause) if word in _SIGNS]
        ways = [1 if point == forward else -1 for point in points(clause)]
        if signs and len(signs) != len(ways):
            return None
        stated |= {sign * way for sign, way in zip(signs, ways)}
    if stated:
        return stated.pop() if len(stated) == 1 else None
    return 1 if forward in mentioned else -1


def letters(cell: str) -> str | None:
    """Return the points of a cell such as "S", "NW" or "west", or None for others."""
    plain = re.sub(r"[\s.°_-]", "", cell.casefold())
    short = re.sub(r"(north|east|south|west)(?:ern)?", lambda m: m[0][0], plain)
    return short if re.fullmatch(r"[nesw]{1,2}", short) else None
