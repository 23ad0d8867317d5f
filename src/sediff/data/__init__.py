"""One reader per corpus, all giving one dataset schema."""
