"""Summaries, figures, tables and the HTML page, each from a result alone."""
