"""The figures of a status that describe patients, as the page and the terminal both put them."""
