"""The economy with every corner rounded, whose equilibrium can be followed from far away."""
