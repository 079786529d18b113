"""What a lesson draws."""
