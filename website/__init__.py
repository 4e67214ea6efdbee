"""The manual as a site that opens offline. `./run docs` builds it."""
