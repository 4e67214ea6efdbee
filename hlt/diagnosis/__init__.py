"""Whether the settings describe the data, and which other settings would."""
