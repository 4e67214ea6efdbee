"""Files on disk: written whole or not at all, and with their provenance."""
