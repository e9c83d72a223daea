"""One module a section. Each returns `Findings`, and is imported in a fresh process."""
