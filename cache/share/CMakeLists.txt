alphafs_library(alphafs_share alphafs_base alphafs_policy absl::inlined_vector absl::int128)
