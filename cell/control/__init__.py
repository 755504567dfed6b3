"""The daemon: states, sequencer, queue, safe state and guard. Private."""
