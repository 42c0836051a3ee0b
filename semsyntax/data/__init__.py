"""The user's data: files, frames and summary statistics, and each group's cases and moments."""
