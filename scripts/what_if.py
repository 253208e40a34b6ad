"""A hindcast from Python, and then the same years with half the krill."""

import smoltsim

baseline = smoltsim.hindcast(years="1995-1997")
print(baseline.dataset["survival"].to_pandas())

# baseline.study holds the solved alphas. Solving them again would cancel the change.
hungry = smoltsim.hindcast(baseline.study, {"ocean.prey.factor": 0.5})
ratio = hungry.dataset["survival"] / baseline.dataset["survival"]
print("\nSurvival with half the krill, over the baseline's (synthetic ocean):")
print(ratio.mean("year").to_pandas().to_string())
