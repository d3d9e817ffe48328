"""Order lines, which say only what was bought, as choice occasions."""
