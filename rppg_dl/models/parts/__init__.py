"""What the classical estimators share."""
