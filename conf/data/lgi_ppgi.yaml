name: lgi_ppgi
root: data/lgi_ppgi
align: end  # or start
