"""How each kind of chart has its rows cut into steps. Start with `interface.py`."""
