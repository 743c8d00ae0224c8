name: mmpd
root: data/mmpd
