"""The target's point-to-point scatter at several radii of a reduced night, without its frames."""

import sys

import pandas as pd

from nightcurve import api

for radius in (3, 5, 8):
    table = pd.DataFrame(api.read_table(sys.argv[1], radius))
    flux = table["rel_flux_T1"] / table["rel_flux_T1"].median()
    print(f"radius {table['Source_Radius'][0]:g} px: {1000 * flux.diff().std() / 2**0.5:.2f} ppt")
