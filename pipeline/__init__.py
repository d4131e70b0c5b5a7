"""How it is run. Whatever the command line does, these functions do."""

import lazy_loader

# The names are in __init__.pyi, and load on first use: `--help` should not wait for polars.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
