"""The study keys that several problems share."""
