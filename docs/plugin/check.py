"""Check the plug-in's derivatives, and write simulated data whose base temperature is 15.5."""

import numpy as np
import pandas as pd

from nestgam_cli.families import check_family, make_family
from nestgam_cli.testing import check_transformation_on

rng = np.random.default_rng(0)
temp = rng.normal(12, 6, 800)
frame = pd.DataFrame({"temp": temp, "gas": 20 + 4 * np.maximum(15.5 - temp, 0) + rng.logistic(0, 2, 800)})

check_transformation_on({"degree_days": "temp", "width": 0.5}, frame)
check_family(make_family("logistic"))

frame.to_csv("gas.csv", index=False)
