"""The LSTM and its Jacobian."""
