"""The one entry `solve`, and the reference PTAS as a solver of cases."""
