name: ubfc_rppg
root: data/ubfc_rppg
part: null  # 1 or 2 for DATASET_1 or DATASET_2 alone
