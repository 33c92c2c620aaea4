"""Text and tables, as people and spreadsheets save them."""
