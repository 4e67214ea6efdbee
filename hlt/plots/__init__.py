"""Figures. Each is first described as data, then drawn, and its numbers go to a CSV."""
