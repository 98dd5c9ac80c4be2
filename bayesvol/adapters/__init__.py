"""Other libraries' models as bayesvol models, written on `bayesvol.extend` alone."""
