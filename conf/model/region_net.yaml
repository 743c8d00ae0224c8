name: region_net
width: 48
example_s: 9.6  # the length of a training example
