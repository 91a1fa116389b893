add_subdirectory(policy)
add_subdirectory(share)
add_subdirectory(sim)

alphafs_library(alphafs_cache
  SOURCES
    bundler.cc
    frame_pool.cc
    frame_table.cc
    loader.cc
    page_cache.cc
    page_cache_extents.cc
    page_cache_space.cc
  LINKS
    alphafs_share
    alphafs_ftl)
