"""Small helpers on arrays that every package shares."""
