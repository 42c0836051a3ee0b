"""Each row's scores on the factors."""
