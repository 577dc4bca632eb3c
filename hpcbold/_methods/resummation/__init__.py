"""NCA and OCA, and the lowest orders of the correlators, by quadrature."""
