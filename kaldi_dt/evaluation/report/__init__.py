"""The HTML report: from scored systems and results to one page."""
