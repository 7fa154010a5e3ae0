"""Opens users' files and tables as DuckDB relations of text, whatever form they were saved in."""
