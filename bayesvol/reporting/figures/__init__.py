"""The drawing behind `bayesvol.plot` and the reports, a file for each kind of result."""
