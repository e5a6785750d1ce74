"""The spectrum analyzer: one VISA driver, run by a profile."""
