"""One folder for each kind of data or model. Only `kinds.builtin` and the public names import from them."""
