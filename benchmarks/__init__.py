"""Each speed target beside its baseline. Run `python -m benchmarks` from the checkout."""
