"""The network and result dictionaries of PowerModels.jl, saved as JSON."""
