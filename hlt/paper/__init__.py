"""The figures and claims of arXiv:1903.06476, from the results of config/paper.yaml."""
