"""One analysis from its inputs to its outputs. `run` calls the other modules in order."""
