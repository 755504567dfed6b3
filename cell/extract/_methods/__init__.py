"""One file per family of methods. The registry takes every `@method` found here."""
