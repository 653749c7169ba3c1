"""The formula language: parsed and evaluated here, and never run as Python."""

from zibayes.data.formulas.editing import droppable_terms, names_in, without_term

__all__ = ["droppable_terms", "names_in", "without_term"]
