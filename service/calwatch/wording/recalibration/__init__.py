"""What `calwatch recalibrate` says: its correction, its cautions, or why it declines."""
