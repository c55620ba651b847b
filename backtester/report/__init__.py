"""What the commands have to say, as blocks, and the renderers that draw blocks."""
