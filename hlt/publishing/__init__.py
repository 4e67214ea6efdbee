"""Results for readers: LaTeX for a paper, and one HTML report for a run."""
