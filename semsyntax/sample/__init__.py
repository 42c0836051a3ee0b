"""Data or summary statistics → checked moments per group."""
