"""Bounds on the smeared density that assume only ρ ≥ 0."""
