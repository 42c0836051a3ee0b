"""Products of factors, by maximum likelihood (Klein and Moosbrugger 2000)."""
