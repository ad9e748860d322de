"""Reports, plots and progress. No mathematics happens here."""
