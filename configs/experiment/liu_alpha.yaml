# @package _global_
# Liu 2019, figure 6: the weight alpha.
defaults:
  - override /preset: scene

dataset:
  scenes: [bern, ottawa]
rows:
  - label: "alpha 0.0"
    method: morph_kmeans
    set: [alpha=0.0]
  - label: "alpha 0.1"
    method: morph_kmeans
    set: [alpha=0.1]
  - label: "alpha 0.2"
    method: morph_kmeans
    set: [alpha=0.2]
  - label: "alpha 0.3"
    method: morph_kmeans
    set: [alpha=0.3]
  - label: "alpha 0.4"
    method: morph_kmeans
    set: [alpha=0.4]
  - label: "alpha 0.5"
    method: morph_kmeans
    set: [alpha=0.5]
  - label: "alpha 0.6"
    method: morph_kmeans
    set: [alpha=0.6]
  - label: "alpha 0.7"
    method: morph_kmeans
    set: [alpha=0.7]
  - label: "alpha 0.8"
    method: morph_kmeans
    set: [alpha=0.8]
    paper: {bern: 87.82}
  - label: "alpha 0.9"
    method: morph_kmeans
    set: [alpha=0.9]
  - label: "alpha 1.0"
    method: morph_kmeans
    set: [alpha=1.0]
  - label: "alpha 1.1"
    method: morph_kmeans
    set: [alpha=1.1]
    paper: {ottawa: 95.32}
  - label: "alpha 1.2"
    method: morph_kmeans
    set: [alpha=1.2]
  - label: "alpha 1.3"
    method: morph_kmeans
    set: [alpha=1.3]
  - label: "alpha 1.4"
    method: morph_kmeans
    set: [alpha=1.4]
  - label: "alpha 1.5"
    method: morph_kmeans
    set: [alpha=1.5]
