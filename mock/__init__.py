"""Mock bench presets (data only)."""
