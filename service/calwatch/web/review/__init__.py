"""The review as a document: one HTML file for a committee, whose tables download as CSV."""
