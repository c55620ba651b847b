"""One reader for every price file. Its stages are content, grid, body, dates, numbers and meaning."""
