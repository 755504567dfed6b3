"""From curves to parameters, verdicts and bins. Private."""
