"""Model text to statements with source positions."""
