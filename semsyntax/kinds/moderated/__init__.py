"""Parameters that are functions of the data, written with `:~`."""
