"""One file per instrument. The catalogue takes every `Driver` found here. Private."""
