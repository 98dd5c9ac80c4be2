"""The parts that models are made of, each of which brings its own parameters.

return[t] = mean[t] + sqrt(variance[t]) * shock[t]
"""
