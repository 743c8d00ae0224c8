name: ica
filters: true  # those of Poh et al. (2011); false is the method of 2010
low_hz: 0.75
high_hz: 4.0
