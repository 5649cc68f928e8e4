"""`reconstruct`, `forecast` and `evaluate`, for a trained model and for equations alike."""
