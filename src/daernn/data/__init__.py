"""Tables, features, simulations, the two public data sets and censoring schemes."""
