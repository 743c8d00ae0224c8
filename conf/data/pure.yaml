name: pure
root: data/pure
