"""Recipes: the ways to choose λ and to estimate the systematic error."""
