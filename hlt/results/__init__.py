"""A result, its errors by source, and the checks of finished results."""
