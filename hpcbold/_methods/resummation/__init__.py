"""NCA, OCA and TCA, and the lowest orders of the correlators, by quadrature."""
