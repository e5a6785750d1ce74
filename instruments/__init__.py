"""Analyzer profiles (data only)."""
