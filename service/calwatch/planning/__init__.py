"""`calwatch plan`: what a chart's sizes mean in days and in power."""
