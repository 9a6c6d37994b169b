name: nvar
# The number of steps that the NVAR sees: frames after bands, and otherwise samples.
delay: 2
# The number of factors in each of its products.
order: 2
# More inputs than this are first mixed down to so many, at random.
inputs: 8
# Seconds over which band power is taken.
frame: 1.0
