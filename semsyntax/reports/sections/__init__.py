"""The parts of a summary. Nothing here knows of formats."""
