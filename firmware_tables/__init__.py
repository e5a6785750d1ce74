"""Ready tables, each beside its bench file (data only)."""
