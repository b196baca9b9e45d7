"""The options that stages of several groups have."""
