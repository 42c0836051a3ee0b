"""Options, start values, the optimizer and identification: from a table and a sample to a solution."""
