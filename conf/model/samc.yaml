name: samc
mask: adaptive  # or fixed
percentile: 100.0  # of the cells, calmest first, that the first mask keeps in each frame
nu: 0.0357
gamma: 0.01
mu: 0.0011
beta: 0.0005
sigma: 1.5  # of the prior, in units of a cell's usual spread
scale: 0.005  # the usual spread that each cell's chrominance is given
rho: 1.0
iterations: 20
levelling: 0.75  # the steepest fall of the noise's power with frequency that is undone; 0 for none
singular_vector: true  # false reads the mean of the completed cells
area: face  # or cheeks
rows: 4
columns: 5
low_hz: 0.75
high_hz: 4.0
