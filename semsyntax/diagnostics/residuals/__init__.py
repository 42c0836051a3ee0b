"""Sample moments less implied ones."""
