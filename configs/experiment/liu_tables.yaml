# @package _global_
# Liu 2019, tables 1 and 2.
defaults:
  - override /preset: scene

dataset:
  scenes: [bern, ottawa]
rows:
  - label: "PCA-k-means"
    method: pca_kmeans
    paper: {bern: 87.45, ottawa: 90.62}
  - label: "RM: no filter, subtraction alone"
    method: morph_kmeans
    set: [alpha=0, median=1, "elements=[[square,1],[square,1],[square,1],[square,1]]"]
    paper: {bern: 70.34, ottawa: 89.89}
  - label: "literal: eq. 9 as printed"
    method: morph_kmeans
    set: [literal=true]
    paper: {bern: 87.82, ottawa: 95.32}
  - label: "ours"
    method: morph_kmeans
    paper: {bern: 87.82, ottawa: 95.32}
