"""Price and return tables in; saved policies in and out."""
