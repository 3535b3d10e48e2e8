"""Hardware-in-the-loop regression: the pytest plugin, and the scenario files that it runs."""
