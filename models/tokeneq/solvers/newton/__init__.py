"""The reduced Newton method. Traders are eliminated, which leaves prices as the only unknowns.

Read the modules in this order. The first five are all that a plain CES economy needs.

    system        the unknowns, the equations, and the linear system of one step
    agents        each kind of agent's net demand, with its derivatives
    jacobian      how that linear system is stored: diagonal plus low rank
    linear_solver how it is solved: GMRES, preconditioned by a Schur complement
    iterate       the semismooth Newton method, its line search, and implicit tâtonnement
    stages        the outer loop: proximal-point updates, and a homotopy for free goods
    polish        iterative refinement on the trades, and the outcome for the check
    method        which runs are made, in what order

    saving        hoards of tokens, by pooling adjacent violators
    guesses       starting prices
    own_markets   with many goods, each market cleared by its own price
    sparse_block  traders who want few of many goods
    kernels       demand in one period without nests, compiled

A small economy is also solved with traders' choices as unknowns:

    smoothed      its KKT conditions with smoothed complementarity, as a homotopy
    endgame       from that homotopy's path to an exact solution
    dual_numbers  forward differentiation, and Schur complements
"""
