"""Readers: from the files that physicists keep to one array of measurements."""
