"""What is wrong with a fitted model, and what follows from it. Pure functions of a solution."""
