"""A feature store and evaluation engine for long-term EEG.

The names in ``__init__.pyi`` are the public API. Subpackages are internal.
"""

import lazy_loader

# Type checkers read that file; here each name is imported on first use, so start-up is quick.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
