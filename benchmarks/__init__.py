"""The benchmarks of nearpoint. Run `python -m benchmarks --help` from the repository's root."""
