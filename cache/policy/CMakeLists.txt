alphafs_library(alphafs_policy alphafs_base absl::hash)
