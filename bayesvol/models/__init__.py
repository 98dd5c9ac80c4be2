"""The model families. Each owns its mathematics, and subclasses `bayesvol.models.base.Model`."""
