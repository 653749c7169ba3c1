"""Bases of penalised smooths, each split into a null space and independent normal effects."""

from zibayes.terms.splines.basis import Basis
from zibayes.terms.splines.learning import learn_basis

__all__ = ["Basis", "learn_basis"]
