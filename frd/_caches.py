"""Keep what can be computed again out of pickles and copies."""

from functools import cached_property
from typing import Any


class Cached:
    """A base for classes whose cached properties are large, or cannot be pickled."""

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: value
            for name, value in vars(self).items()
            if not isinstance(getattr(type(self), name, None), cached_property)
        }
