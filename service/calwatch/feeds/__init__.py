"""How far each feed is complete, and what it has carried. No I/O."""
