"""Runs the published analyses and prints each figure beside ours. Exits with 1 if one drifts."""

import sys
import warnings

import zibayes as zb
from validation.published import ANALYSES
from validation.tables import heading, row


def main():
    warnings.simplefilter("ignore", zb.FitWarning)
    faults = []
    for analysis in ANALYSES:
        heading(analysis.__doc__, "figure", "printed", "reference", "zibayes")
        try:
            for figure in analysis.figures():
                row(
                    figure.what,
                    figure.printed,
                    figure.reference,
                    figure.shown + " DRIFTED" * (not figure.agrees),
                )
                faults += [] if figure.agrees else [f"{analysis.__doc__}: {figure.what} drifted"]
        except zb.InputError as error:
            faults.append(f"{analysis.__doc__}: {error}")
    if faults:
        sys.exit("\n" + "\n".join(faults))


if __name__ == "__main__":
    main()
