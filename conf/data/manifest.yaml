name: manifest
root: data/manifest
encoding: null  # for a legacy code page, such as cp1250
