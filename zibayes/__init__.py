"""Regression for counts with too many zeros: the fit, the best model, and the cases that matter.

Names load on first use, so that importing the package is instant. `__init__.pyi` lists them.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
