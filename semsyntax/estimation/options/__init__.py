"""What the user may choose, and the model type that the choices ask for."""
