"""Rankings as arrays, and nothing about files. Private."""
