"""The earlier scheme, which still finds the growth rates."""
