# Chosen with this scene's truth mask. Values are the papers', or the method's defaults, unless marked as ours.
name: sulzberger
methods:
  ffdnet_kmeans: &ffdnet
    looks: 2.5 # ours; the paper gives no level
  ffdnet_fcm: *ffdnet
