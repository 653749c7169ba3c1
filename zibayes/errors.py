"""The error and the warning, under the module name that programs may import them by."""

from zibayes.support.errors import FitWarning, InputError

__all__ = ["FitWarning", "InputError"]
