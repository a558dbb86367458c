"""What the name of a column says: its role, and its unit."""

import re
import unicodedata
from collections.abc import Sequence

from . import compass

#: These name a column of row numbers, if its numbers are whole.
ROW_NUMBERS = ("id", "index", "idx", "no", "nr", "row", "point", "node", "unnamed0")
_ALIASES = {
    "latitude": "lat latitude lats",
    "colatitude": "colat colatitude polar polarangle zenith zenithangle "
    "inclination signedcolatitude",
    "azimuth": "az azi azim azimuth azimuthal azimuthangle azimuthalangle "
    "lon long lng lons longitude",
    # These mean different angles to different people.
    "theta": "theta θ",
    "phi": "phi φ",
    "lambda": "lambda λ",
    "elevation": "el elev elevation",
    "weight": "weight weights",
    "skip": "skip " + " ".join(ROW_NUMBERS),
}
_ROLES = {name: role for role, names in _ALIASES.items() for name in names.split()}
#: Sky coordinates. Beside other directions they are values: dec may be December.
_LONGITUDES = "glon elon ra rightascension raj2000 ra2000 raicrs rah rahour rahours"
_LATITUDES = "glat elat dec decl declination dej2000 decj2000 dec2000 deicrs"
RIGHT_ASCENSION = _LONGITUDES.split()[2:]
_SKY = dict.fromkeys(_LONGITUDES.split(), "azimuth")
_SKY |= dict.fromkeys(_LATITUDES.split(), "latitude")
ANGLES = tuple(_ALIASES)[:7]
_AXES = ("{} {}coord {}coordinate g{} b{} bvec{} dir{} {}dir direction{} grad{} "
         "gradient{} n{} u{} v{} q{}")  # fmt: skip
B_VALUES = ("bval", "bvals", "bvalue", "bvalues", "bfactor")
_NOISE = set(
    [
        "sigma",
        "σ",
        "std",
        "stdev",
        "stddev",
        "sd",
        "noise",
        "err",
        "error",
        "uncertainty",
    ]
)
_UNIT = r"(?:in)?(?:decimal)?(deg(?:ree)?s?|dd|°|rad(?:ian)?s?)"
#: A unit that is joined to a name may end in a point of the compass.
_SUFFIX = _UNIT + r"(?:[nesw]|north|east|south|west)?"


def _plain(text: str) -> str:
    text = unicodedata.normalize("NFKC", text.replace("º", "°")).casefold()
    return re.sub(r"[^\w°]|_", "", text)


def parse(name: str) -> tuple[str, str | None]:
    """Return a name without case, punctuation and unit, and that unit.

    >>> from frd.tables.names import parse
    >>> parse("Latitude (°N)"), parse("colat_rad"), parse("X [mm]")
    (('latitude', 'degrees'), ('colat', 'radians'), ('x', 'mm'))
    """
    if bracket := re.fullmatch(r"(.*?)[(\[{](.*)[)\]}]", name.strip()[:200]):
        return _plain(bracket[1]), unit(bracket[2]) or _rest(bracket[2]) or None
    key = _plain(name[:200])
    for start in range(1, len(key)):
        is_angle = key[:start] in _ROLES or key[:start] in _SKY
        if is_angle and (found := re.fullmatch(_SUFFIX, key[start:])):
            return key[:start], unit(found[1])
    return key, None


def unit(text: str) -> str | None:
    """Return "degrees" or "radians" if the text names that unit."""
    found = re.fullmatch(_SUFFIX, _rest(text))
    return found and ("radians" if found[1].startswith("r") else "degrees")


def _rest(text: str) -> str:
    """Return a unit without the points of the compass, and without repetition."""
    words = [word for word in compass.words(text) if not compass.is_compass_word(word)]
    return _plain(text if re.search(r"\d", text) else "".join(dict.fromkeys(words)))


def roles(names: Sequence[str]) -> list[str]:
    """Return for each name x, y, z, one of `ANGLES`, "weight", "skip" or "value"."""
    keys = [parse(name)[0] for name in names]
    found = [
        "skip" if name in ("-", "#") else _ROLES.get(key, "value")
        for name, key in zip(names, keys)
    ]
    for pattern in _AXES.split():
        axes = {pattern.format(axis): axis for axis in "xyz"}
        if set(axes) <= set(keys):
            return [axes.get(key, role) for key, role in zip(keys, found)]
    on_sky = {_SKY[key] for key in keys if key in _SKY}
    if len(on_sky) == 2 and len(set(found) & set(ANGLES)) < 2:
        return [_SKY.get(key, role) for key, role in zip(keys, found)]
    return found


def name_directions(names: Sequence[str]) -> bool:
    """Tell whether these names include all three axes or two angles."""
    found = roles(names)
    return "x" in found or len(set(found) & set(ANGLES)) >= 2


def is_noise(name: str) -> bool:
    """Tell whether a name, such as "sigma" or "g_err", suggests an error bar."""
    words = re.findall(r"[^\W_]+", name.casefold())
    return bool(_NOISE & set(words))
