"""SV and RSV as a PyMC model that NUTS can sample quickly.

`graph` states the model. `transforms` has NUTS sample z in place of the path, through the map of
`approximation`. `gradients` and `block_gradients` differentiate that map, for one factor and two.
"""
