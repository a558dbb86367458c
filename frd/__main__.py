"""``python -m frd`` is the ``frd`` command."""

from .cli.options import main

if __name__ == "__main__":
    raise SystemExit(main())
