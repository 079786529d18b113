"""What the user wrote (schema, formulas, priors, tables, habitat), checked and made arrays."""
