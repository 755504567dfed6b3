"""One file per kind of test. The registry takes every `Test` here that names its `kind`."""
