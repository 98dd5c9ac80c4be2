"""What a run depends on: the installed PyMC and ArviZ, worker processes and progress bars."""
