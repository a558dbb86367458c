"""The benchmark behind ``make benchmark``. It starts in ``__main__``."""
