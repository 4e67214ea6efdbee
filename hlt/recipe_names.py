"""The table of recipes: each is the module of that name in `hlt.recipes`.

It holds names alone, so that reading a config imports no solver.
"""

RECIPES = ("paper", "calibrated", "stability", "bayes", "backus-gilbert")
