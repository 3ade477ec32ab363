"""How each hop learns what the path to its child can carry. See docs/learning.md."""
