name: vipl_hr
root: data/vipl_hr
sources: [1, 2, 3]  # 4 is near-infrared
