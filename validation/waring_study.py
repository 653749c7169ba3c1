"""Table 1 of Rivas and Galea: the Waring estimates over 1,000 samples of each size."""

import numpy as np

import zibayes as zb
from validation.tables import heading, row

TRUTH = {"count": [2, 1], "dispersion": {"phi": 2.5}}
ROWS = {"β₀": ("count", "Intercept"), "β₁": ("count", "x"), "φ": ("dispersion", "phi")}
# The paper's average and sd of each parameter.
PRINTED = {
    50: [(1.9691, 0.4090), (0.9945, 0.6815), (3.5156, 3.9162)],
    100: [(1.9726, 0.2887), (1.0163, 0.4706), (3.4078, 3.4978)],
    500: [(1.9931, 0.1272), (1.0078, 0.2085), (2.6864, 1.2000)],
    800: [(2.0021, 0.1034), (0.9958, 0.1670), (2.6112, 0.7748)],
    1000: [(1.9996, 0.0920), (0.9977, 0.1510), (2.5868, 0.6731)],
}


def study(size, replications=1000):
    # The paper's uniform covariate is not published. An even grid has its moments.
    design = {"x": (np.arange(size) + 0.5) / size, "y": np.ones(size)}
    return zb.Model("y ~ x", design, "waring").study(TRUTH, replications, seed=size)


def main():
    columns = ("median", "average", "sd", "bias", "rmse", "coverage")
    heading(
        "Table 1 of Rivas and Galea",
        "n",
        "parameter",
        "printed average, sd",
        *columns,
        "on a boundary",
        "infinite",
    )
    for size, printed in PRINTED.items():
        table = study(size)
        for (name, label), (average, sd) in zip(ROWS.items(), printed, strict=True):
            ours = (f"{table.loc[label, column]:.3f}" for column in columns)
            row(
                size,
                name,
                f"{average:.3f}, {sd:.3f}",
                *ours,
                *table.loc[label, ["boundary", "infinite"]].astype(int),
            )


if __name__ == "__main__":
    main()
