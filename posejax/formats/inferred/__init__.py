"""What a file leaves unsaid: its up axis, unit, gaps, frame times, and what its numbers are."""
