"""Following equilibria along one parameter, as a curve that may turn back."""
