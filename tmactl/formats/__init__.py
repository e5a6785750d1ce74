"""What tmactl reads and writes: validated models and their files."""
