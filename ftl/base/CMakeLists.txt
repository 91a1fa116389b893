alphafs_library(alphafs_base absl::status absl::statusor absl::strings absl::str_format
                absl::flat_hash_map absl::flat_hash_set absl::btree absl::span Threads::Threads)
