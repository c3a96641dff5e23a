"""A simulated hospital whose model logs its inputs, and what may go wrong with them.

Start with `hospital.py`. The sizes are assumptions: no real ward's data stand behind them. Days count from
Monday 1 January 2024.
"""
