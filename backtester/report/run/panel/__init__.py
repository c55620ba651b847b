"""What a page shows of the one strategy that the reader chooses. `contents` lists its parts."""
