"""Results as tables, JSON, CSV, plots and SigMF annotations."""
