"""Files and frames in; one validated daily table out."""
