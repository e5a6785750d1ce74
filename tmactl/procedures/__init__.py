"""Measurement procedures that combine theory and instruments."""
