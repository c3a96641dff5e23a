"""What a monitor concludes: its alarms, what coincided with them, and its verdict. All are typed findings."""
