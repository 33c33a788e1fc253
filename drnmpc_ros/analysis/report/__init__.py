"""What a recording shows, as a page, as JSON and as CSV."""
