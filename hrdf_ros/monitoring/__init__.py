"""Notice when the measurements do not fit the model, say why, and widen the estimates to match."""
