name: ubfc_phys
root: data/ubfc_phys
