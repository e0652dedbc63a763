"""The simulator beside its peers, in one run, at equal measured error."""
