add_subdirectory(policy)
add_subdirectory(share)
add_subdirectory(sim)

alphafs_library(alphafs_cache alphafs_share alphafs_ftl)
