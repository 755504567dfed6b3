"""The twin: simulated instruments on one physical bench. Private."""
