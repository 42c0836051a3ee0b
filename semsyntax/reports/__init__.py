"""Summaries and reports: tidy tables → one document → text, HTML, Markdown or LaTeX."""
