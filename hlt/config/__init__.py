"""The config: one typed model that validates, documents and exports its schema."""
