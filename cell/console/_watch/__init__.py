"""The live screen, of the local cell or of every cell on a broker. Private."""
