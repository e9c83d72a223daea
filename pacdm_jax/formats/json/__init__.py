"""Our own mechanism file: plain JSON that keeps all of a mechanism. See docs/saving.md."""
