"""What a monitor says, in words that are the same in the terminal, the page, the report and the alarm."""
