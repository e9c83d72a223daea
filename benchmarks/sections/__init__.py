"""One module a section. Each has `measure(options)`, and is imported in a fresh process."""
