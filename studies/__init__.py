"""Monte-Carlo studies, the word-length search and the paper's experiments."""
