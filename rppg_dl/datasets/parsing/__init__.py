"""What the readers share: finding files, opening them late, and parsing labels."""
