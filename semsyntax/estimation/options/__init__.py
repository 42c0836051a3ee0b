"""What the user may choose, and the kind of model that the choices ask for."""
