"""The formula language: parsed and evaluated here, and never run as Python."""

from zibayes.data.formulas.editing import (
    droppable_terms,
    names_by_use,
    names_in,
    uses_all_columns,
    without_term,
)

__all__ = ["droppable_terms", "names_by_use", "names_in", "uses_all_columns", "without_term"]
