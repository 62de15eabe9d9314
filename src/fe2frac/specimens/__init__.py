"""The failure tests of a cell, whose specimens are simulations."""
