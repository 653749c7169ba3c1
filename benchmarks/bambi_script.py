"""The demo as a Bambi user would write it. It is timed as a whole process."""

from pathlib import Path

import arviz as az
import bambi as bmb
import pandas as pd

TERMS = "female + married + children + prestige + mentor"

data = pd.read_csv(Path(__file__).parents[1] / "zibayes" / "data" / "bundled" / "articles.csv")
formula = bmb.Formula(f"articles ~ {TERMS}", f"psi ~ {TERMS}")
model = bmb.Model(formula, data, family="zero_inflated_negativebinomial")
idata = model.fit(inference_method="nutpie", draws=1000, chains=4, random_seed=1, progressbar=False)
model.compute_log_likelihood(idata)
print(az.loo(idata))
