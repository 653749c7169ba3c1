"""Hypotheses that are any expression in the parameters: by draws, or by the delta method."""

from numbers import Real

import numpy as np
import pandas as pd
from scipy.special import stdtr

from zibayes.inference.expressions import Expression
from zibayes.inference.reference import (
    NO_REPLICATES,
    Df,
    Reference,
    checked_df,
    reference_of,
    t_p_value,
    t_quantile,
)
from zibayes.likelihood.layout import Array
from zibayes.state import Optimum, Posterior, State
from zibayes.state.clusters import Cluster
from zibayes.state.reported import Reported
from zibayes.support.arguments import as_list, tail_shares
from zibayes.support.errors import InputError, listing, warn

Rope = float | tuple[float, float] | None

# In standard errors.
_STEP = 1e-4


def _checked_rope(rope: object, expressions: list[Expression]) -> tuple[float, float] | None:
    if rope is None:
        return None
    ends: list = [-rope, rope] if isinstance(rope, Real) else as_list(rope)
    numeric = not isinstance(rope, bool) and all(isinstance(one, Real) for one in ends)
    if not (numeric and len(ends) == 2 and ends[0] < ends[1]):
        raise InputError(
            f"rope takes a lower and a higher limit, as in (-0.1, 0.1), or a distance from 0, but "
            f"it is {rope!r}."
        )
    low, high = map(float, ends)
    if not low <= 0 <= high and any(one.direction is not None for one in expressions):
        raise InputError(
            "A comparison is estimated as its left side less its right, so its rope must hold 0. "
            "Shift the rope, or give the left side alone, as in 'exp(x)' with rope=(0.9, 1.1)."
        )
    return low, high


def _undefined(expression: Expression, where: str) -> InputError:
    return InputError(
        f"{expression.text!r} has no finite value {where}. Look for the logarithm or root of a "
        "negative number, a division by 0, or an overflow."
    )


def _of_draws(
    fit: Posterior, expression: Expression, rope: tuple[float, float] | None, level: float
) -> dict[str, float]:
    values = expression(fit.values)
    if (faulty := ~np.isfinite(values)).any():
        raise _undefined(expression, f"in {faulty.sum():,} of the {len(values):,} draws")
    lower, upper = np.quantile(values, tail_shares(level))
    direction = 1 if expression.direction is None else expression.direction
    row = {
        "estimate": values.mean(),
        "std_error": values.std(ddof=1),
        "lower": lower,
        "upper": upper,
        "probability": np.mean(direction * values > 0) if direction else np.nan,
    }
    if rope is not None:
        row["in_rope"] = np.mean((values >= rope[0]) & (values <= rope[1]))
    return row


def _delta_method(
    reported: Reported, reference: Reference, expression: Expression
) -> tuple[float, float, float]:
    """The estimate, its standard error and its df. At a limit, only the first is a number."""
    solution = reference.solution
    used = expression.rows
    link = reported.link(solution.theta)
    jacobian = reported.jacobian(solution.theta)[used]
    limits, loose = reported.limits(solution)
    steps = _STEP * np.where(loose[used], 1, np.linalg.norm(jacobian @ solution.root, axis=1))
    moves = np.eye(len(link))[used] * steps[:, None]
    rise, fall = (expression(reported.natural(link + sign * moves)) for sign in (1, -1))
    slopes = (rise - fall) / (2 * steps)
    gradient = slopes @ jacobian
    estimate = float(expression(reported.natural(link)))
    # Coefficients may diverge together, while the data fix their difference.
    if loose[used].any() and (
        solution.undetermined(gradient)
        or not np.isfinite(estimate + gradient.sum())
        or (loose[used] & ((slopes == 0) | ~reported.is_coefficient[used])).any()
    ):
        return float(expression(reported.natural(limits))), np.nan, np.nan
    if not np.isfinite(estimate + gradient.sum()):
        raise _undefined(expression, "at the estimates")
    error = float(np.linalg.norm(gradient @ reference.root))
    # A sandwich has no spread for what one cluster alone determines.
    if error <= 1e-5 * np.linalg.norm(gradient @ solution.root):
        return estimate, np.nan, np.nan
    # Satterthwaite's rule is for the coefficients, given the variances.
    gradient[reported.layout.fixed :] = 0
    return estimate, error, float(reference.df(gradient[:, None])[0])


@np.errstate(all="ignore")
def _of_point(
    fit: Optimum,
    reference: Reference,
    expression: Expression,
    rope: tuple[float, float] | None,
    level: float,
) -> dict[str, float]:
    estimate, error, df = _delta_method(fit.spec.reported, reference, expression)
    reach = float(t_quantile(level, df)) * error
    t = np.array(estimate / error)
    row = {
        "estimate": estimate,
        "std_error": error,
        "lower": estimate - reach,
        "upper": estimate + reach,
        "p_value": float(
            stdtr(df, -expression.direction * t) if expression.direction else t_p_value(t, df)
        ),
        "df": df,
    }
    if rope is not None:
        # Two one-sided tests: the nearer limit decides.
        row["p_rope"] = stdtr(df, np.maximum(rope[0] - estimate, estimate - rope[1]) / error)
    return row


def _doubts(table: pd.DataFrame) -> list[str]:
    def named(chosen: pd.Series | Array) -> str:
        return listing(map(repr, table.index[chosen]), 4)

    if "probability" in table:
        equalities = named(table["probability"].isna() & ("in_rope" not in table))
        return [
            f"Draws give an exact equality no probability, so {equalities} has none. Write > or <, "
            "or pass rope= for the chance that the sides are close."
        ] * bool(equalities)
    found = []
    if (empty := table["std_error"].isna()).any():
        found.append(
            f"{named(empty)} has no standard error: it rests on a parameter at a boundary or on "
            "one cluster, or does not vary. For a boundary, use test() or the method 'nuts'."
        )
    if (alone := table["df"].isna() & ~empty).any():
        found.append(f"{named(alone)} has no interval. {NO_REPLICATES}")
    return found


def hypothesis(
    fit: State, texts: object, rope: Rope, level: float, cluster: Cluster | None, df: Df
) -> pd.DataFrame:
    tail_shares(level)
    given = as_list(texts)
    if not given or not all(isinstance(text, str) for text in given):
        raise InputError("A hypothesis is text such as 'exp(a - b) > 1', or a list of such texts.")
    expressions = [Expression.parse(text, fit.spec) for text in given]
    limits = _checked_rope(rope, expressions)
    note = "A comparison is estimated as its left side less its right."
    if isinstance(fit, Posterior):
        if cluster is not None or checked_df(df) not in (None, np.inf):
            raise InputError("cluster= and df= are for a point fit. Leave them out for draws.")
        rows = [_of_draws(fit, one, limits, level) for one in expressions]
    else:
        fit.require_converged()
        reference = reference_of(fit, None, cluster, df)
        rows = [_of_point(fit, reference, one, limits, level) for one in expressions]
        note += f" {reference.note}"
    table = pd.DataFrame(rows, pd.Index(given, name="hypothesis"))
    table.attrs = {"note": note, "level": level}
    warn(_doubts(table))
    return table
